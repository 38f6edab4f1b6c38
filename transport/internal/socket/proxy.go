package socket

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/proxy"
)

const maxConnectResponse = 16 << 10

// dialed hands the SOCKS client a connection that is already open.
type dialed struct{ conn net.Conn }

func (d dialed) Dial(_, _ string) (net.Conn, error) { return d.conn, nil }

// SOCKSHandshake asks the SOCKS5 proxy on conn to connect to target. login may be nil.
func SOCKSHandshake(conn net.Conn, target string, login *url.Userinfo) error {
	var auth *proxy.Auth
	if login != nil {
		password, _ := login.Password()
		auth = &proxy.Auth{User: login.Username(), Password: password}
	}
	client, err := proxy.SOCKS5("tcp", "proxy:1080", auth, dialed{conn}) // the address goes unused
	if err != nil {
		return err
	}
	_, err = client.Dial("tcp", target)
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	// The client's errors have no types. One that is not known here goes out as it is.
	switch text := fmt.Sprint(err); {
	case strings.Contains(text, "authentication"):
		return loginError(login)
	case strings.HasPrefix(text, "unexpected protocol version"):
		return errors.New("it does not speak SOCKS5; check its protocol and port")
	case strings.HasPrefix(text, "unknown error "):
		return fmt.Errorf("it did not connect to %s: %s", target, strings.TrimPrefix(text, "unknown error "))
	}
	return err
}

// ConnectHandshake is [SOCKSHandshake] for an HTTP proxy. Its errors repeat none
// of the proxy's text, which may echo credentials.
func ConnectHandshake(conn net.Conn, target string, login *url.Userinfo) error {
	request := "CONNECT " + target + " HTTP/1.1\r\nHost: " + target + "\r\n"
	if login != nil {
		password, _ := login.Password()
		request += "Proxy-Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(login.Username()+":"+password)) + "\r\n"
	}
	if _, err := io.WriteString(conn, request+"\r\n"); err != nil {
		return err
	}
	status, err := readConnectStatus(conn)
	switch {
	case err != nil:
		return err
	case status == http.StatusProxyAuthRequired:
		return loginError(login)
	case status/100 != 2:
		return fmt.Errorf("it did not connect to %s: HTTP %d %s", target, status, http.StatusText(status))
	}
	return nil
}

// readConnectStatus reads one byte at a time, because whatever follows the header
// comes from the target and must stay unread.
func readConnectStatus(conn net.Conn) (int, error) {
	const start = "HTTP/"
	errNotHTTP := errors.New("it does not speak HTTP; check its protocol and port")
	var header []byte
	for next := make([]byte, 1); !bytes.HasSuffix(header, []byte("\n\r\n")) && !bytes.HasSuffix(header, []byte("\n\n")); {
		if _, err := io.ReadFull(conn, next); err != nil {
			return 0, err
		}
		switch header = append(header, next[0]); {
		case len(header) <= len(start) && !strings.HasPrefix(start, string(header)):
			return 0, errNotHTTP
		case len(header) > maxConnectResponse:
			return 0, fmt.Errorf("its response is longer than %d KiB", maxConnectResponse>>10)
		}
	}
	response, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(header)), &http.Request{Method: http.MethodConnect})
	if err != nil {
		return 0, errNotHTTP
	}
	_ = response.Body.Close()
	return response.StatusCode, nil
}

func loginError(login *url.Userinfo) error {
	if login == nil {
		return errors.New("it wants credentials; put USER:PASSWORD@ before its host")
	}
	return errors.New("it refused the credentials; check the user name and password")
}
