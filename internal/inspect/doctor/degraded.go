package doctor

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// runningStatus returns nil if the relay tells its state neither through its API nor as a service.
func (e *exam) runningStatus() *api.Status {
	if running := e.api(); running != nil {
		return &running.status
	}
	return e.ServiceStatus
}

// checkRunningSettings tells where the running relay falls short of its settings.
func (e *exam) checkRunningSettings() (findings []Finding) {
	status := e.runningStatus()
	if status == nil {
		return nil
	}
	for _, phrase := range status.Degraded() {
		findings = append(findings, failf(e.withSettings("check"), "The relay %s.", phrase))
	}
	if news := status.ConfigNews(); news != "" {
		findings = append(findings, warnf(e.reloadCommand(), "The config file %s %s.", status.ConfigFile, news))
	}
	return slices.Concat(findings, e.checkRunningValidator(status.DNSSEC), e.checkReload(status.LastReload))
}

func (e *exam) checkReload(reload *api.Reload) []Finding {
	switch {
	case reload == nil:
	case !reload.OK:
		return []Finding{warnf(e.reloadCommand(), "The relay kept its old settings at the last reload: %s.", reload.Error)}
	case len(reload.NeedsRestart) > 0:
		return []Finding{warnf(e.restartCommand(), "The relay needs a restart for its new %s.", reload.NeedsRestart[0])}
	}
	return nil
}

func (e *exam) reloadCommand() string {
	if e.api() == nil {
		return e.asRoot(e.command("reload", "--service"))
	}
	return e.adminCommand("reload")
}
