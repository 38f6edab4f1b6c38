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
)

func newLogCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log [SEARCH]",
		Short: "Print the running relay's recent queries",
		Long: `Print the running relay's recent queries, the oldest first. SEARCH is part of
a name, client, outcome, type or source, in any case, or a DNSSEC verdict.

With --json, each query is one line of JSON.`,
		Example: `  dnsrelay log
  dnsrelay log -n 100 shop.example
  dnsrelay log -f blocked
  dnsrelay log -f 192.168.1.20 --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 || len(args) == 1 && len(args[0]) > admin.MaxSearch {
				return usagef(`expected one SEARCH of up to %d bytes, as in "dnsrelay log example.com"`, admin.MaxSearch)
			}
			return nil
		},
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "go on printing queries as they come")
	limit := cmd.Flags().IntP("lines", "n", 20, "print this `NUMBER` of past queries")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if *limit < 0 || *limit > admin.MaxQueries {
			return usagef("--lines: %d is not from 0 to %d", *limit, admin.MaxQueries)
		}
		search := strings.Join(args, "")
		show := func(q api.Query) error { return printQuery(cmd.OutOrStdout(), q, asJSON) }
		if *follow {
			return relay.Follow(cmd.Context(), *limit, search, show)
		}
		recent, err := relay.Queries(cmd.Context(), *limit, search)
		if err != nil {
			return err
		}
		if len(recent.Queries) == 0 && *limit > 0 && !asJSON {
			fmt.Fprintln(cmd.ErrOrStderr(), "No such queries lately. With -f, this command waits for them.")
		}
		for _, q := range recent.Queries {
			if err := show(q); err != nil {
				return err
			}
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
	var text lines
	text.addf("%s", strings.TrimSpace(fmt.Sprintf("%s  %-15s  %-7s  %8s  %-5s  %-32s  %s",
		q.Time.Local().Format(time.Stamp), q.Client, q.Outcome, millis(q.Duration), cmp.Or(q.Type, "-"), cmp.Or(q.Name, "-"), strings.Join(notes, ", "))))
	_, err := io.WriteString(w, text.String())
	return err
}
