package doctor

import "slices"

// checkRunningSettings tells where the running relay falls short of its settings.
func (e *exam) checkRunningSettings() (findings []Finding) {
	status := e.ServiceStatus
	if running := e.api(); running != nil {
		status = &running.status
	}
	if status == nil {
		return nil
	}
	for _, phrase := range status.Degraded() {
		findings = append(findings, failf(e.withSettings("check"), "The relay %s.", phrase))
	}
	return slices.Concat(findings, e.checkRunningValidator(status.DNSSEC), e.checkReload())
}
