package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A managed relay is run as an init system runs it.
type managed struct {
	t                  *testing.T
	dir, config, table string
	upstream           string
	listen             netip.AddrPort
}

func newManaged(t *testing.T) *managed {
	t.Helper()
	dir, err := os.MkdirTemp("", "service") //nolint:usetesting // the path of a socket must be short
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	m := &managed{
		t: t, dir: dir, config: tempFile(t, ""), table: tempFile(t, "192.0.2.7 nas.example\n"),
		upstream: dnstest.Start(t, dnstest.UDP, nil).Addr().String(), listen: freeAddr(t),
	}
	m.configure(m.listen.String(), "")
	return m
}

func (m *managed) configure(listen, more string) {
	overwrite(m.t, m.config, fmt.Sprintf("listen: %s\nupstream: %s\nhosts: %s\n%s", listen, m.upstream, m.table, more))
}

func (m *managed) run(args ...string) *process {
	return launch(m.t, "env", append([]string{"DNSRELAY_SERVICE_DIR=" + m.dir, binary(m.t)}, append(args, "--config", m.config)...)...)
}

func (m *managed) start() *relay {
	m.t.Helper()
	p := m.run("serve")
	p.waitLog(m.t, "ready")
	dnstest.Eventually(m.t, "the control socket", func() bool {
		_, err := os.Stat(filepath.Join(m.dir, "control.sock"))
		return err == nil
	})
	return &relay{p, m.listen}
}

func (m *managed) output(args ...string) string {
	m.t.Helper()
	p := m.run(args...)
	if status := p.wait(m.t); status != 0 {
		m.t.Fatalf("%s: exit status %d", args, status)
	}
	return p.stdout.String()
}

func (m *managed) hasTable() bool {
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion("nas.example.", dns.TypeA), m.listen.String())
	return err == nil && strings.Contains(reply.String(), "192.0.2.7")
}

func TestAServiceStartsFromTheLastSettingsThatWorked(t *testing.T) {
	t.Parallel()
	const notice = "last settings that worked"
	m, admin := newManaged(t), freeAddr(t).String()
	m.configure(m.listen.String(), "admin: "+admin+"\n")
	first := m.start()
	m.configure(m.listen.String(), "admn: "+admin+"\n")
	m.run("reload", "--service").wantFailure(t, 1, "kept its old settings", "admn")
	first.stop(t)
	dnsrelay(t, "serve", "--config", m.config).wantFailure(t, 2, "admn")

	m.start().waitLog(t, "ERR", "runs on the last", "admn")
	if status := m.output("status"); !m.hasTable() || !strings.Contains(status, notice) {
		t.Errorf("after the restart: %s", status)
	}
	m.output("flush") // which needs the admin address that the file has lost
	m.output("query", "nas.example")
	response, err := http.Get("http://" + admin + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if metrics, _ := io.ReadAll(response.Body); !strings.Contains(string(metrics), "last_good_settings 1") {
		t.Errorf("the metrics do not tell: %s", metrics)
	}

	m.configure(m.listen.String(), "admin: "+admin+"\n")
	m.output("reload", "--service")
	if status := m.output("status"); strings.Contains(status, notice) {
		t.Errorf("after a good reload: %s", status)
	}
}

func TestAnEmptiedFileDoesNotReplaceTheLastGoodSettings(t *testing.T) {
	t.Parallel()
	m := newManaged(t)
	m.start().stop(t)
	overwrite(t, m.config, "")
	// The flags keep a relay that took the file at its word off the default addresses.
	p := m.run("serve", "--listen", m.listen.String(), "--upstream", m.upstream)
	p.waitLog(t, "runs on the last", "is empty")
	if !m.hasTable() {
		t.Error("the table is lost")
	}
}

func TestAReloadDoesNotProveASettingThatNeedsARestart(t *testing.T) {
	t.Parallel()
	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	m := newManaged(t)
	table := m.table
	m.table = tempFile(t, "192.0.2.8 other.example\n")
	m.configure(m.listen.String(), "")
	first := m.start()
	m.table = table
	m.configure(taken.LocalAddr().String(), "")
	m.output("reload", "--service")
	first.stop(t)

	m.start().waitLog(t, "runs on the last", taken.LocalAddr().String())
	if !m.hasTable() {
		t.Error("the reloaded table is not served at the old address")
	}
}

func TestAServiceStartsWithoutATableAndTakesItUp(t *testing.T) {
	t.Parallel()
	m := newManaged(t)
	if err := os.Remove(m.table); err != nil {
		t.Fatal(err)
	}
	dnsrelay(t, "serve", "--config", m.config).wantFailure(t, 1, m.table)
	p := m.start()
	p.waitLog(t, "ERR", "runs without", m.table)
	m.configure(m.listen.String(), "admin: "+freeAddr(t).String()+"\n") // nothing listens there
	if status := m.output("status"); !strings.Contains(status, "runs without "+m.table) {
		t.Errorf("without the table: %s", status)
	}
	overwrite(t, m.table, "192.0.2.7 nas.example\n")
	p.waitLog(t, "loaded the table")
	if status := m.output("status"); !m.hasTable() || strings.Contains(status, "runs without") {
		t.Errorf("with the table back: %s", status)
	}
}

func TestSettingsOnTrialMustWorkInFull(t *testing.T) {
	t.Parallel()
	m := newManaged(t)
	m.start().stop(t)
	overwrite(t, filepath.Join(m.dir, "trial"), "")
	m.configure(m.listen.String(), "cache-sise: 1MiB\n")
	m.run("serve").wantFailure(t, 2, "cache-sise")
	m.table += ".missing"
	m.configure(m.listen.String(), "")
	m.run("serve").wantFailure(t, 1, m.table)
}

func TestAServiceWithoutAControlSocketIsReloadedBySignal(t *testing.T) {
	t.Parallel()
	m := newManaged(t)
	p := dnsrelay(t, "serve", "--config", m.config)
	p.waitLog(t, "ready")
	m.configure(m.listen.String(), "cache-sise: 1MiB\n")
	launch(t, "env", "DNSRELAY_SERVICE_DIR="+m.dir, fmt.Sprint("MAINPID=", p.cmd.Process.Pid),
		binary(t), "reload", "--service", "--config", m.config).wantFailure(t, 2, "cache-sise")
	p.waitLog(t, "cannot reload")
}
