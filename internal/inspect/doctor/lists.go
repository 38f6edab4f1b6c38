package doctor

import (
	"context"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
)

// checkLists names the lists that failed to load. A running relay knows; without its word, they are fetched here.
func (e *exam) checkLists(ctx context.Context) (findings []Finding) {
	var all, reported []api.List
	if status := e.runningStatus(); status != nil {
		all, reported = status.Lists, status.MissingFiles()
	} else if e.ConfigErr == nil {
		ctx, cancel := context.WithTimeout(ctx, longestWait)
		defer cancel()
		all, _ = inspect.CheckDownloads(ctx, e.Config, e.Log) // the check of the settings reports an error
		for i, list := range all {
			if list.Loaded == nil && list.Error == "" && ctx.Err() != nil {
				all[i].Error = "its download took longer than doctor waits"
			}
		}
	}
	for _, list := range all {
		fix := e.withSettings("check")
		if list.Added {
			fix = e.adminCommand("lists")
		}
		switch {
		case list.Error == "" || slices.Contains(reported, list):
		case list.Loaded == nil:
			findings = append(findings, warnf(fix, "The list %s failed to load, so its rules are not in force: %s.", list.Name, list.Error))
		default:
			findings = append(findings, warnf(fix, "The list %s failed to load, so an earlier copy stands in: %s.", list.Name, list.Error))
		}
	}
	return findings
}
