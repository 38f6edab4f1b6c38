package doctor

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/inspect"
)

func (e *exam) checkConfig(context.Context) []Finding {
	err := e.ConfigErr
	var ofSources, warnings []string
	if err == nil {
		ofSources, err = inspect.CheckFiles(e.Config, e.Log)
	}
	if err == nil {
		warnings, err = inspect.CheckCertificate(e.Config)
	}
	// A service, or a relay that already runs, may have rights that this user lacks.
	otherUser := e.Service.Installed || e.relayAt().IsValid()
	if err == nil && !otherUser {
		err = inspect.CheckPlaces(e.Config)
	}
	var findings []Finding
	switch {
	case errors.Is(err, fs.ErrPermission) && otherUser && !e.Env.Privileged:
		findings = append(findings, warnf(e.asRoot(e.withSettings("doctor")), "This user cannot check all of the settings: %v.", err))
	case err != nil:
		findings = append(findings, failf(e.withSettings("check"), "A relay cannot start with these settings: %v. Correct that, and check again.", err))
	default:
		findings = append(findings, okf("The settings from %s are valid.", cmp.Or(e.Config.File, "flags, variables and defaults")))
	}
	if e.ServiceErr != nil {
		findings = append(findings, warnf("dnsrelay service status", "The service manager did not say whether the service runs: %v.", e.ServiceErr))
	}
	for _, warning := range slices.Concat(warnings, e.Config.Warnings, ofSources) {
		findings = append(findings, warnf(e.withSettings("check"), "%s.", warning))
	}
	return findings
}
