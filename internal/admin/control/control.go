// Package control is the socket on which a service takes reloads and tells its state.
// Unlike the admin address, it depends on no setting. Only the service's account and
// the administrator can reach it.
//
// A client sends one line, "reload" or "status", and reads one JSON value.
package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

const (
	socketName = "control.sock"

	reloadRequest, statusRequest = "reload\n", "status\n"
	maxRequestSize, maxReplySize = 64, 16 << 20

	ioTimeout     = 2 * time.Second
	reloadTimeout = 5 * time.Minute // it may download lists
	acceptPause   = 100 * time.Millisecond
)

// ErrUnreachable means that no request could be sent.
var ErrUnreachable = errors.New("cannot reach the service")

// A State is what a service tells of itself.
type State struct {
	Config string     `json:"config"` // the absolute path of its config file
	Admin  string     `json:"admin"`  // its admin address, if any
	Status api.Status `json:"status"`
}

// Listen serves the socket in dir until it is closed.
func Listen(dir string, reload func() api.Reload, state func() State) (io.Closer, error) {
	path := filepath.Join(dir, socketName)
	if conn, err := net.DialTimeout("unix", path, ioTimeout); err == nil {
		conn.Close()
		return nil, fmt.Errorf("another relay listens at %s", path)
	}
	_ = os.Remove(path) // left by a crash; if it stays, Listen fails
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		listener.Close()
		return nil, err
	}
	go func() {
		for {
			switch conn, err := listener.Accept(); {
			case err == nil:
				go answer(conn, reload, state)
			case errors.Is(err, net.ErrClosed):
				return
			default:
				time.Sleep(acceptPause)
			}
		}
	}()
	return listener, nil
}

func answer(conn net.Conn, reload func() api.Reload, state func() State) {
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	switch request, _ := bufio.NewReader(io.LimitReader(conn, maxRequestSize)).ReadString('\n'); request {
	case reloadRequest:
		reply(conn, reload())
	case statusRequest:
		reply(conn, state())
	}
}

func reply[T any](conn net.Conn, result T) {
	_ = conn.SetWriteDeadline(time.Now().Add(ioTimeout))
	_ = json.NewEncoder(conn).Encode(result) // a client that has left needs none
}

// Reload has the service whose directory is dir read its settings again.
func Reload(ctx context.Context, dir string) (api.Reload, error) {
	return call[api.Reload](ctx, dir, reloadRequest, reloadTimeout)
}

// Status asks the service whose directory is dir for its state.
func Status(ctx context.Context, dir string) (State, error) {
	return call[State](ctx, dir, statusRequest, ioTimeout)
}

func call[T any](ctx context.Context, dir, request string, timeout time.Duration) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, socketName))
	if err != nil {
		return result, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err = io.WriteString(conn, request); err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxReplySize)).Decode(&result)
	}
	if err != nil {
		return result, fmt.Errorf("the service did not reply: %w", err)
	}
	return result, nil
}
