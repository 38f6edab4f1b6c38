package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	"github.com/miekg/dns"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"dnsrelay": main}) }

// TestScripts runs testdata/*.txtar, each with upstreams of its own: $UDP, and
// $DOH under the root $CA. Their replies to held.example wait for "release".
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup:               func(env *testscript.Env) error { return startUpstreams(t, env) },
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status":  expectStatus,
			"await":   awaitLog,
			"release": func(ts *testscript.TestScript, _ bool, _ []string) { close(ts.Value("release").(chan struct{})) },
		},
	})
}

func startUpstreams(t *testing.T, env *testscript.Env) error {
	release := make(chan struct{})
	handler := dnstest.ForName("held.example.", dnstest.Hold(release, dnstest.Echo),
		dnstest.ForName("broken.example.", dnstest.Edit(dnstest.Rcode(dns.RcodeServerFailure), func(m *dns.Msg) {
			opt := m.IsEdns0()
			opt.Option = append(opt.Option, &dns.EDNS0_EDE{InfoCode: 6, ExtraText: "bad\x1b[2J"})
		}), dnstest.ForName("odd.example.", dnstest.Answer(`@ 60 TYPE65280 \# 2 abcd`), dnstest.Echo)))
	env.Values["release"] = release
	env.Setenv("UDP", dnstest.Start(t, dnstest.UDP, handler).Addr().String())
	env.Setenv("DOH", dnstest.Start(t, dnstest.DoH, handler).URL())
	closed := dnstest.Start(t, dnstest.UDP, nil)
	closed.Stop()
	env.Setenv("CLOSED", closed.Addr().String())
	env.Setenv("CA", dnstest.CAFile(t))
	env.Setenv("GORACE", "atexit_sleep_ms=0")
	sample, err := os.ReadFile("../../testdata/hosts.txt")
	if err != nil {
		return err
	}
	return os.WriteFile(env.WorkDir+"/sample.txt", sample, 0o600)
}

// expectStatus is "status N ARG...": it runs dnsrelay, which must exit with N.
func expectStatus(ts *testscript.TestScript, _ bool, args []string) {
	status, err := 0, ts.Exec("dnsrelay", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// awaitLog is "await FILE REGEXP [VARIABLE]": it waits for a match, and stores its first group.
func awaitLog(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[1])
	ctx, cancel := context.WithTimeout(context.Background(), dnstest.Timeout)
	defer cancel()
	var text []byte
	if !dnstest.Poll(ctx, func() bool {
		text, _ = os.ReadFile(ts.MkAbs(args[0])) // it may not exist yet
		return pattern.Match(text)
	}) {
		ts.Fatalf("no match in:\n%s", text)
	}
	if len(args) > 2 {
		ts.Setenv(args[2], string(pattern.FindSubmatch(text)[1]))
	}
}
