package e2e

import (
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestSystemdIsToldOfReadinessAndStopping(t *testing.T) {
	t.Parallel()
	socket := fmt.Sprintf("@dnsrelay-test-%d-%d", os.Getpid(), time.Now().UnixNano())
	manager, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	expect := func(want string) {
		t.Helper()
		message := make([]byte, 256)
		_ = manager.SetReadDeadline(time.Now().Add(dnstest.Timeout))
		if n, _, err := manager.ReadFrom(message); err != nil || string(message[:n]) != want {
			t.Fatalf("got %q, %v; want %q", message[:n], err, want)
		}
	}
	upstream, addr := dnstest.Start(t, dnstest.UDP, nil).Addr().String(), freeAddr(t)
	p := launch(t, "env", "NOTIFY_SOCKET="+socket, binary(t), "serve", "--listen", addr.String(), "--upstream", upstream)
	expect("READY=1")
	if reply, err := dns.Exchange(new(dns.Msg).SetQuestion("ready.example.", dns.TypeA), addr.String()); err != nil || len(reply.Answer) == 0 {
		t.Fatalf("once ready: %v, %v", reply, err)
	}
	(&relay{p, addr}).stop(t)
	expect("STOPPING=1")
}
