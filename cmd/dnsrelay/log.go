package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/logging"
)

func newLogCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log [SEARCH]",
		Short: "Print the running relay's past queries",
		Long: `Print the running relay's past queries, the oldest first. Each word of SEARCH
must be part of a name, client, device, outcome, type or source, in any case,
or a DNSSEC verdict.

A TIME is a duration ago, such as 90m or 2d, or a date, such as 2026-03-01 or
"2026-03-01 21:30". Without a history, the relay has its last 4,096 queries.

With --json, each query is one line of JSON.`,
		Example: `  dnsrelay log
  dnsrelay log -n 100 shop.example
  dnsrelay log -f blocked
  dnsrelay log --client 192.168.1.20 --since 2d --until 1d --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(strings.Join(args, " ")) > admin.MaxSearch {
				return usagef(`expected a SEARCH of up to %d bytes, as in "dnsrelay log example.com"`, admin.MaxSearch)
			}
			return nil
		},
	}
	var search api.Search
	flags := cmd.Flags()
	follow := flags.BoolP("follow", "f", false, "go on printing queries as they come")
	flags.IntVarP(&search.Limit, "lines", "n", 20, "print this `NUMBER` of past queries; with --since, up to 10000 unless given")
	flags.StringVar(&search.Client, "client", "", "only those of this `CLIENT`: an address, or the name of a device or a client")
	since := flags.String("since", "", "only those from this `TIME` on")
	until := flags.String("until", "", "only those before this `TIME`")
	flags.Int64Var(&search.Before, "before", 0, "print the page before this `PLACE`, which a full page names")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) (err error) {
		switch {
		case search.Limit < 0 || search.Limit > admin.MaxQueries:
			return usagef("--lines: %d is not from 0 to %d", search.Limit, admin.MaxQueries)
		case *follow && (*since != "" || *until != "" || search.Before != 0):
			return usagef("--follow cannot go with --since, --until or --before")
		case *since != "" && !flags.Changed("lines"):
			search.Limit = admin.MaxQueries
		}
		if search.Since, search.Until, err = admin.ParsePeriod(*since, *until, time.Now()); err != nil {
			return usagef("--%v", err)
		}
		search.Words = strings.Join(args, " ")
		show := func(q api.Query) error { return printQuery(cmd.OutOrStdout(), q, asJSON) }
		if *follow {
			return relay.Follow(cmd.Context(), search, show)
		}
		page, err := relay.Queries(cmd.Context(), search)
		if err != nil {
			return err
		}
		if len(page.Queries) == 0 && search.Limit > 0 && !asJSON {
			fmt.Fprintln(cmd.ErrOrStderr(), "No such queries lately. With -f, this command waits for them.")
		}
		for _, q := range page.Queries {
			if err := show(q); err != nil {
				return err
			}
		}
		if page.Next != "" && (*since != "" || *until != "" || search.Before != 0) {
			fmt.Fprintf(cmd.ErrOrStderr(), "There are older ones: add --before %s\n", logging.Printable(page.Next))
		}
		return nil
	})
}

// printQuery uses fixed columns, since a live log cannot know its widest line.
func printQuery(w io.Writer, q api.Query, asJSON bool) error {
	if asJSON {
		return printJSON(w, q, "")
	}
	notes := slices.DeleteFunc([]string{q.Rcode, q.DNSSEC, q.Source, q.Reason}, func(note string) bool { return note == "" || note == "NOERROR" })
	client := q.Client
	if name := cmp.Or(q.Device, q.ClientName); name != "" && name != client {
		client += " (" + name + ")"
	}
	var text lines
	text.addf("%s", strings.TrimSpace(fmt.Sprintf("%s  %-15s  %-7s  %8s  %-5s  %-32s  %s",
		q.Time.Local().Format(time.Stamp), client, q.Outcome, millis(q.Duration), cmp.Or(q.Type, "-"), cmp.Or(q.Name, "-"), strings.Join(notes, ", "))))
	_, err := io.WriteString(w, text.String())
	return err
}
