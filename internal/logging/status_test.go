package logging

import (
	"strings"
	"testing"
)

func TestStatusShowsOnlyOnATerminalAndGivesWayToTheLog(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		var out strings.Builder
		log, err := New(&out, Options{})
		if err != nil {
			t.Fatal(err)
		}
		log.terminal = terminal
		log.Status("reading \x1b[2J")
		log.Info("loaded")
		log.Status("downloading")
		log.Close()

		text := out.String()
		if !terminal && strings.ContainsAny(text, "\r\x1b") {
			t.Errorf("a pipe got %q", text)
		}
		if terminal && (!strings.HasPrefix(text, wrapOff+`reading \x1b[2J`+wrapOn+eraseLine) || !strings.HasSuffix(text, "downloading"+wrapOn+eraseLine)) {
			t.Errorf("a terminal got %q", text)
		}
	}
}
