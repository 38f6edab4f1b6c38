// Package redistest runs real Redis servers on loopback, for tests.
package redistest

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A Server is a redis-server that ends with its test.
type Server struct {
	Addr, Port string
	Client     *redis.Client

	t      *testing.T
	config string
	args   []string
	cmd    *exec.Cmd
}

// Start runs a server with these further lines in its config file.
func Start(t *testing.T, config ...string) *Server {
	t.Helper()
	return start(t, config)
}

// StartSentinel runs a Sentinel that knows master by name.
func StartSentinel(t *testing.T, name string, master *Server, config ...string) *Server {
	t.Helper()
	return start(t, append([]string{"sentinel monitor " + name + " 127.0.0.1 " + master.Port + " 1"}, config...), "--sentinel")
}

func start(t *testing.T, config []string, args ...string) *Server {
	t.Helper()
	s := &Server{t: t, Port: FreePort(t), config: filepath.Join(t.TempDir(), "redis.conf"), args: args}
	s.Addr = "127.0.0.1:" + s.Port
	opts := &redis.Options{Addr: s.Addr, Protocol: 2}
	for _, line := range config {
		if password, ok := strings.CutPrefix(line, "requirepass "); ok {
			opts.Password = password
		}
	}
	text := strings.Join(append(config, "bind 127.0.0.1", "port "+s.Port, `save ""`), "\n")
	if err := os.WriteFile(s.config, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s.Restart()
	s.Client = redis.NewClient(opts)
	t.Cleanup(func() { s.Client.Close() })
	return s
}

// Restart runs a server that was killed, empty, at the same address.
func (s *Server) Restart() {
	s.t.Helper()
	s.cmd = exec.Command(dnstest.Program(s.t, "redis-server"), append([]string{s.config}, s.args...)...)
	s.cmd.Dir = filepath.Dir(s.config)
	if err := s.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(s.Kill)
	dnstest.Eventually(s.t, "Redis listens", func() bool {
		conn, err := net.Dial("tcp", s.Addr)
		return err == nil && conn.Close() == nil
	})
}

// Kill ends the server at once.
func (s *Server) Kill() {
	_ = s.cmd.Process.Kill() // it may have ended already
	_ = s.cmd.Wait()
}

// Signal sends the server a signal, as to freeze it.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	s.must(s.cmd.Process.Signal(signal))
}

// URL returns the server's URL, without a login.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Do runs a command, which must succeed.
func (s *Server) Do(args ...any) {
	s.t.Helper()
	s.must(s.Client.Do(s.t.Context(), args...).Err())
}

// Keys returns all that the server has.
func (s *Server) Keys() []string {
	s.t.Helper()
	keys, err := s.Client.Keys(s.t.Context(), "*").Result()
	s.must(err)
	return keys
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil && !errors.Is(err, redis.Nil) {
		s.t.Fatal(err)
	}
}

// StartCluster runs three masters that share the slots.
func StartCluster(t *testing.T) []*Server {
	t.Helper()
	const count, slots = 3, 16384
	var nodes []*Server
	for i := range count {
		bus := FreePort(t)
		node := Start(t, "cluster-enabled yes", "cluster-port "+bus)
		node.Do("cluster", "addslotsrange", i*slots/count, (i+1)*slots/count-1)
		for _, earlier := range nodes {
			earlier.Do("cluster", "meet", "127.0.0.1", node.Port, bus)
		}
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		dnstest.Eventually(t, "the cluster has formed", func() bool {
			return strings.Contains(node.Client.ClusterInfo(t.Context()).Val(), "cluster_state:ok")
		})
	}
	return nodes
}

// FreePort returns a TCP port of 127.0.0.1 that was free a moment ago.
func FreePort(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	_, port, _ := net.SplitHostPort(l.Addr().String())
	return port
}
