package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history",
		Short: "Show the size of the running relay's history, or clear it",
		Long: `Show how far back the running relay's history goes, and its size.
A relay keeps one if it has --history. "dnsrelay log" searches it.`,
		Example: `  dnsrelay history
  dnsrelay history clear`,
		Args: knownCommand,
	}
	cmd.AddCommand(newHistoryClearCommand())
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		status, err := relay.Status(cmd.Context())
		if err != nil {
			return err
		}
		if status.History == nil {
			return errors.New("the relay keeps no history: start it with --history 7d and a --state-dir")
		}
		return printResult(cmd.OutOrStdout(), historyResult(*status.History), asJSON)
	})
}

func newHistoryClearCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clear",
		Short: "Delete the running relay's stored queries",
		Long: `Delete the running relay's stored queries, with their charts and the lists' hits,
and any damaged history that was set aside. The cache and the query log stay.`,
		Example: `  dnsrelay history clear`,
		Args:    noArguments,
	}
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		history, err := relay.ClearHistory(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), clearedHistory(history), asJSON)
	})
}

type clearedHistory api.History

func (clearedHistory) String() string { return "Cleared the history.\n" }

type historyResult api.History

func (r historyResult) String() string {
	var text lines
	text.addf("history: %s", r.summary())
	return text.String()
}

func (r historyResult) summary() string {
	if r.Error != "" {
		return "not being stored: " + r.Error
	}
	text := "no queries yet"
	if r.Oldest != nil {
		text = "since " + r.Oldest.Local().Format(time.DateTime)
	}
	text += fmt.Sprintf("; %s of %s; kept for %s", humanize.IBytes(uint64(r.Bytes)), humanize.IBytes(uint64(r.MaxBytes)), roughly(time.Duration(r.MaxAge)*time.Second))
	if r.Dropped > 0 {
		text += fmt.Sprintf("; %s came too fast to be stored", grouped(r.Dropped))
	}
	return text
}
