package e2e

import (
	"testing"

	"github.com/miekg/dns"
)

func TestCommandsSearchAndClearTheHistory(t *testing.T) {
	s := serveWithAdmin(t, "--history", "7d", "--state-dir", t.TempDir())
	s.ask(t, "www.ads.example.", dns.RcodeNameError)
	s.ask(t, "shop.example.", dns.RcodeSuccess)
	s.run(t, "log --client 127.0.0.1 --since 1d example blocked", `^.*www.ads.example.*\n$`)
	s.run(t, "log --client 127.0.0.10", `^$`)
	s.run(t, "log --until 1h", `^$`)
	s.run(t, "log --before 2", `^.*www.ads.example.*\n$`)
	s.run(t, "status", `history: +since .* of 256 MiB; kept for 7d`)

	s.run(t, "history clear", "Cleared")
	s.run(t, "log", `^$`)
	s.run(t, "history --json", `"oldest": null`)
}
