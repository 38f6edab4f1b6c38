package links

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// inNamespace reports whether the test is in a network namespace of its own. If
// not, it runs the test again in one.
func inNamespace(t *testing.T) bool {
	const variable = "LINKS_TEST_NAMESPACE"
	if os.Getenv(variable) != "" {
		return true
	}
	unshare, flags := dnstest.Program(t, "unshare"), []string{"--net", "--map-root-user"}
	if out, err := exec.Command(unshare, append(flags, dnstest.Program(t, "ip"), "link", "add", "type", "veth")...).CombinedOutput(); err != nil {
		dnstest.Unavailable(t, "namespaces are not permitted: %v: %s", err, out)
	}
	child := exec.Command(unshare, append(flags, os.Args[0], "-test.run=^"+t.Name()+"$")...)
	child.Env = append(os.Environ(), variable+"=1")
	if out, err := child.CombinedOutput(); err != nil {
		t.Fatalf("in the namespace: %v\n%s", err, out)
	}
	return false
}

func ip(t *testing.T, commands ...string) {
	t.Helper()
	cmd := exec.Command(dnstest.Program(t, "ip"), "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n"))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%q: %v: %s", commands, err, out)
	}
}

func TestMoves(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	opts := Options{ResolvConf: filepath.Join(t.TempDir(), "f")}
	write(t, opts.ResolvConf, "nameserver 192.0.2.53")
	ip(t, "link add eth0 type veth peer name lan", "link set eth0 up", "link set lan up", "addr add 192.168.1.100/24 dev eth0",
		"addr add fd00::1/64 dev eth0 nodad", "route add default via 192.168.1.1")
	await := watch(t, opts)
	last := await(says("192.0.2.53"))
	if got := fmt.Sprint(last.Links[0].Subnets); got != "[192.168.1.0/24 fd00::/64]" {
		t.Errorf("got the subnets %s", got)
	}

	ip(t, "addr replace 192.168.1.100/24 dev eth0 valid_lft 3600 preferred_lft 3600", "addr add fd00::2/64 dev eth0 nodad",
		"route add default via 192.168.1.1 metric 20100", "route del default via 192.168.1.1 metric 0",
		"link add box type veth peer name inside", "link set box up", "link set inside up", "addr add 172.17.0.1/16 dev box")
	if now := Read(opts); now.Attachment != last.Attachment {
		t.Errorf("a renewal and a container changed %q to %q", last.Attachment, now.Attachment)
	}

	for _, move := range [][]string{
		{"route replace default via 192.168.1.2 metric 20100"},
		{"addr add 10.20.0.100/24 dev eth0"},
		{"link set lan down", "link set lan up"},
	} {
		ip(t, move...)
		last = await(func(s Snapshot) bool { return len(s.Links) == 1 && s.Attachment != last.Attachment })
	}
	ip(t, "link set lan down")
	await(func(s Snapshot) bool { return len(s.Links) == 0 })
}
