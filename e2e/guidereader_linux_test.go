package e2e

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A guideStep is a block of a guide that the reader pastes or saves.
//
// A "sh" block is pasted, and none of its commands may fail. Each line of a "text" block
// after it must then appear, in any order, where "…" stands for any text. Another block
// must follow "Save this as `FILE`:". On the line before a block, "<!-- test: repeat -->"
// has it pasted again until it works, and "<!-- test: skip, REASON -->" checks its syntax alone.
type guideStep struct {
	section, script string
	repeat          bool
	want            []string
}

var (
	guidePart = regexp.MustCompile("(?ms)^## ([^\n]+)$|^(?:([^\n]+)\n+)??```(\\w*)\n(.*?)^```$")
	saveAs    = regexp.MustCompile("^Save this as `(.+)`:$")
	ellipsis  = regexp.MustCompile(" ?… ?")
)

func readGuide(t *testing.T, path string) (steps []guideStep) {
	t.Helper()
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var section string
	for _, part := range guidePart.FindAllStringSubmatch(string(page), -1) {
		heading, lead, language, body := part[1], part[2], part[3], part[4]
		file := saveAs.FindStringSubmatch(lead)
		switch {
		case heading != "":
			section = heading
		case file != nil:
			steps = append(steps, guideStep{section: section, script: "cat >" + file[1] + " <<'SAVED'\n" + body + "SAVED\n"})
		case strings.HasPrefix(lead, "<!-- test: skip, "):
			steps = append(steps, guideStep{section: section, script: "bash -n <<'SKIPPED'\n" + body + "SKIPPED\n"})
		case language == "sh":
			steps = append(steps, guideStep{section: section, script: body, repeat: lead == "<!-- test: repeat -->"})
		case language == "text" && len(steps) > 0 && steps[len(steps)-1].want == nil:
			steps[len(steps)-1].want = slices.Collect(strings.Lines(body))
		default:
			t.Fatalf("under %q, a block is neither a step nor a step's output:\n%s", section, body)
		}
	}
	if len(steps) == 0 {
		t.Fatal("the guide has no steps")
	}
	return steps
}

// missing returns the wanted lines that the screen lacks. Runs of spaces count as one.
func (s guideStep) missing(screen string) []string {
	squeeze := func(line string) string { return strings.Join(strings.Fields(line), " ") }
	lines := strings.Split(screen, "\n")
	return slices.DeleteFunc(slices.Clone(s.want), func(want string) bool {
		pattern := regexp.MustCompile("^" + ellipsis.ReplaceAllString(regexp.QuoteMeta(squeeze(want)), ".*") + "$")
		return slices.ContainsFunc(lines, func(line string) bool { return pattern.MatchString(squeeze(line)) })
	})
}

// A terminal is the reader's shell, which keeps its variables and jobs between steps.
type terminal struct {
	t        *testing.T
	keyboard io.Writer
	screen   output
}

const (
	prompt     = "[the shell waits]"
	failedMark = "[failed]"
	// stepTimeout leaves time to compile a program.
	stepTimeout = 90 * time.Second
)

func openTerminal(t *testing.T, dir string) *terminal {
	t.Helper()
	term := &terminal{t: t}
	shell := exec.Command(dnstest.Program(t, "bash"))
	shell.Dir, shell.Stdout, shell.Stderr = dir, &term.screen, &term.screen
	shell.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DNSRELAY_") })
	shell.Env = append(shell.Env, "PATH=/usr/local/bin:"+os.Getenv("PATH"), "TMPDIR="+t.TempDir(),
		"SSL_CERT_FILE="+dnstest.CAFile(t), "GOPROXY=off", "GOFLAGS=", "GORACE=atexit_sleep_ms=0")
	// As the first process of a namespace, the shell takes all that it has started with it.
	shell.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
	var err error
	if term.keyboard, err = shell.StdinPipe(); err == nil {
		err = shell.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = shell.Process.Kill()
		_ = shell.Wait()
		if t.Failed() {
			t.Logf("the terminal:\n%s", &term.screen)
		}
	})
	term.follow(guideStep{script: `set -E; trap 'echo "` + failedMark + ` $BASH_COMMAND" >&2' ERR`})
	return term
}

// paste runs a script, and returns a function that gives the screen from there on.
func (term *terminal) paste(script string) (screen func() string) {
	term.t.Helper()
	start := len(term.screen.String())
	screen = func() string { return term.screen.String()[start:] }
	if _, err := fmt.Fprintf(term.keyboard, "{\n%s\n} </dev/null\necho '%s'\n", script, prompt); err != nil {
		term.t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), stepTimeout)
	defer cancel()
	if !dnstest.Poll(ctx, func() bool { return strings.Contains(screen(), prompt) }) {
		term.t.Fatalf("this does not end:\n%s", script)
	}
	return screen
}

func (term *terminal) follow(s guideStep) {
	term.t.Helper()
	screen := term.paste(s.script)
	failed := func() bool { return strings.Contains(screen(), failedMark) }
	worked := func() bool { return !failed() && len(s.missing(screen())) == 0 }
	ctx, cancel := context.WithTimeout(context.Background(), dnstest.Timeout)
	defer cancel()
	dnstest.Poll(ctx, func() bool {
		if s.repeat && !worked() {
			screen = term.paste(s.script)
		}
		return worked() || failed() && !s.repeat
	})
	if !worked() {
		term.t.Fatalf("under %q, this failed or did not print %q:\n%s", s.section, s.missing(screen()), s.script)
	}
}
