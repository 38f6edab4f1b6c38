package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newFlushCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "flush [NAME]",
		Short: "Empty the running relay's cache, or a part of it",
		Long: `Drop NAME and all names under it from the running relay's cache, or
everything if no NAME is given. A relay that validates forgets their zones' keys too.

If the relay has --redis, they are dropped there too. If that fails, the exit
status is 1.`,
		Example: `  dnsrelay flush
  dnsrelay flush example.com`,
	}
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) > 1 {
			return usagef(`expected one NAME at most, as in "dnsrelay flush example.com"`)
		}
		name, err := admin.ParseSubtree(append(args, ".")[0])
		if err != nil {
			return usageError{err}
		}
		flushed, err := relay.Flush(cmd.Context(), name)
		if err != nil {
			return err
		}
		if err := printResult(cmd.OutOrStdout(), flushResult(flushed), asJSON); err != nil {
			return err
		}
		if shared := flushed.Shared; shared != nil && shared.Error != "" {
			return fmt.Errorf("answers may come back from Redis, which was not cleared: %s", shared.Error)
		}
		return nil
	})
}

type flushResult api.Flush

func (r flushResult) String() string {
	var text lines
	if answers := count(r.Entries, "answer", "answers"); r.Name == "." {
		text.addf("Flushed the whole cache: %s.", answers)
	} else {
		text.addf("Flushed %s and all under it: %s.", r.Name, answers)
	}
	if r.Name == "all" {
		text.addf(`warning: "all" was taken for a domain; "dnsrelay flush" alone empties the whole cache.`)
	}
	if r.Shared != nil && r.Shared.Error == "" {
		text.addf("Flushed from Redis: %s.", count(r.Shared.Entries, "answer", "answers"))
	}
	return text.String()
}
