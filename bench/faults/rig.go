package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	startTimeout = 10 * time.Second
	maxLogBytes  = 1 << 20
)

// A program is the relay's binary, and the file that makes it trust the mocks.
type program struct{ binary, caFile string }

// prepare puts the program's files into dir. It builds the relay unless binary names one.
func prepare(ctx context.Context, dir, binary string) (program, error) {
	if binary == "" {
		binary = filepath.Join(dir, "dnsrelay")
		if runtime.GOOS == "windows" {
			binary += ".exe"
		}
		build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", binary, "github.com/dnsrelay/dnsrelay/cmd/dnsrelay")
		if out, err := build.CombinedOutput(); err != nil {
			return program{}, fmt.Errorf("go build: %w\n%s", err, out)
		}
	} else if _, err := exec.LookPath(binary); err != nil {
		return program{}, fmt.Errorf("-binary: %w", err)
	}
	p := program{binary: binary, caFile: filepath.Join(dir, "ca.pem")}
	return p, os.WriteFile(p.caFile, dnstest.DefaultCA().PEM(), 0o600)
}

// A rig is the relay and the mock upstreams of one case.
type rig struct {
	program
	protocol  dnstest.Protocol
	upstreams []*dnstest.Server
	log       relayLog

	delay  time.Duration // of a link to each upstream, one way; set before start
	links  []*link
	relay  *exec.Cmd
	exited chan struct{}
}

// start runs one upstream for each handler and a relay in front of them, and returns its client.
func (r *rig) start(ctx context.Context, handlers ...dnstest.Handler) (*client, error) {
	args := []string{"serve", "--listen", "127.0.0.1:0", "--ca-file", r.caFile}
	for _, handler := range handlers {
		url, err := r.addUpstream(handler)
		if err != nil {
			return nil, err
		}
		args = append(args, "--upstream", url)
	}

	listening := make(chan string, 1)
	r.log.listening = listening
	cmd := exec.CommandContext(ctx, r.binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DNSRELAY_") })
	cmd.Stderr, cmd.WaitDelay = &r.log, time.Second
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	r.relay, r.exited = cmd, make(chan struct{})
	go func() {
		_ = cmd.Wait() // close reports an early exit
		close(r.exited)
	}()
	select {
	case addr := <-listening:
		return &client{relay: addr}, nil
	case <-r.exited:
		return nil, errors.New(strings.TrimSpace(r.log.String()))
	case <-time.After(startTimeout):
		return nil, errors.New("the relay did not start to listen")
	}
}

func (r *rig) addUpstream(handler dnstest.Handler) (url string, err error) {
	server, err := dnstest.Listen(dnstest.Options{Protocol: r.protocol, Handler: handler, NoHistory: true})
	if err != nil {
		return "", err
	}
	r.upstreams = append(r.upstreams, server)
	if r.delay == 0 {
		return server.URL(), nil
	}
	l, err := newLink(server.Addr(), r.delay)
	if err != nil {
		return "", err
	}
	r.links = append(r.links, l)
	return strings.Replace(server.URL(), server.Addr().String(), l.addr(), 1), nil
}

// received counts all that the upstreams have been asked: queries, probes and PINGs.
func (r *rig) received() int {
	n := 0
	for _, server := range r.upstreams {
		stats := server.Stats()
		n += stats.Queries + stats.Pings
	}
	return n
}

// close ends all that start began. It is an error if the relay has ended by itself.
func (r *rig) close() (err error) {
	if r.relay != nil {
		select {
		case <-r.exited:
			err = fmt.Errorf("the relay ended early: %s", r.relay.ProcessState)
		default:
			_ = r.relay.Process.Kill()
			<-r.exited
		}
	}
	for _, l := range r.links {
		l.close()
	}
	for _, server := range r.upstreams {
		server.Stop()
	}
	return err
}

var listeningLine = regexp.MustCompile(`listening.* address="?(127\.0\.0\.1:\d+)\D`)

// A relayLog gathers the relay's log, and learns its address from it.
type relayLog struct {
	mu        sync.Mutex
	text      bytes.Buffer
	listening chan<- string // nil once the address is sent
}

func (l *relayLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.text.Len() < maxLogBytes {
		l.text.Write(p)
	}
	if l.listening != nil {
		if match := listeningLine.FindSubmatch(l.text.Bytes()); match != nil {
			l.listening <- string(match[1])
			l.listening = nil
		}
	}
	return len(p), nil
}

func (l *relayLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
