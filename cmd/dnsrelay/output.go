package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf16"

	"github.com/dustin/go-humanize"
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
		return printJSON(w, r, "  ")
	}
	_, err := io.WriteString(w, r.String())
	return err
}

// printJSON also escapes the characters that JSON allows and a terminal obeys,
// such as C1 controls and those that turn text around.
func printJSON[T any](w io.Writer, value T, indent string) error {
	var raw, safe strings.Builder
	encoder := json.NewEncoder(&raw)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range raw.String() {
		if r == '\n' || strconv.IsPrint(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err := io.WriteString(w, safe.String())
	return err
}

// lines gathers text for a terminal, in which names and list text stay text.
type lines struct{ strings.Builder }

func (l *lines) addf(format string, args ...any) {
	l.WriteString(logging.Printable(fmt.Sprintf(format, args...)) + "\n")
}

// addWarnings adds warnings, and then the lines that say what to do about them.
func (l *lines) addWarnings(warnings, advice []string) {
	for _, warning := range warnings {
		l.addf("warning: %s", warning)
	}
	for _, line := range advice {
		l.addf("%s", line)
	}
}

// addTable adds an empty line, and rows in aligned columns.
func (l *lines) addTable(rows [][]string) {
	l.WriteString("\n")
	table := tabwriter.NewWriter(l, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = logging.Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	_ = table.Flush() // a Builder does not fail
}

// besideRelay returns the log of a command that may share its settings with a
// running relay, and so must keep out of the log file.
func besideRelay(cmd *cobra.Command, cfg *config.Config) (*logging.Logger, error) {
	opts := cfg.Log
	opts.File = ""
	return logging.New(cmd.ErrOrStderr(), opts)
}

func grouped[N int | uint64](n N) string { return humanize.Comma(int64(n)) }

// millis shows no more digits than mean something.
func millis(ms float64) string {
	switch {
	case ms < 0.01:
		return "<0.01 ms"
	case ms < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case ms < 10:
		return fmt.Sprintf("%.1f ms", ms)
	}
	return fmt.Sprintf("%.0f ms", ms)
}

// roughly gives the two largest units of d, as in "3d 4h" or "5m".
func roughly(d time.Duration) string {
	s := int64(max(d, 0).Round(time.Second) / time.Second)
	parts := []int64{s / 86400, s / 3600 % 24, s / 60 % 60, s % 60}
	const units = "dhms"
	for i, n := range parts[:3] {
		switch {
		case n > 0 && parts[i+1] > 0:
			return fmt.Sprintf("%d%c %d%c", n, units[i], parts[i+1], units[i+1])
		case n > 0:
			return fmt.Sprintf("%d%c", n, units[i])
		}
	}
	return fmt.Sprintf("%ds", s)
}
