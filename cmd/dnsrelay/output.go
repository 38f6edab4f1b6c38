package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
)

func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print the result as JSON")
}

// printResult prints r for people, or its fields as JSON. Scripts depend on
// the names of those, so they never change.
func printResult(w io.Writer, r fmt.Stringer, asJSON bool) error {
	if asJSON {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(r)
	}
	_, err := io.WriteString(w, r.String())
	return err
}

// lines gathers text for a terminal, in which names and list text stay text.
type lines struct{ strings.Builder }

func (l *lines) addf(format string, args ...any) {
	l.WriteString(logging.Printable(fmt.Sprintf(format, args...)) + "\n")
}

// besideRelay returns the log of a command that may share its settings with a
// running relay, and so must keep out of the log file.
func besideRelay(cmd *cobra.Command, cfg *config.Config) (*logging.Logger, error) {
	opts := cfg.Log
	opts.File = ""
	return logging.New(cmd.ErrOrStderr(), opts)
}
