package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// lastReplyWait is how long after the last query a reply still counts.
const lastReplyWait = time.Second

// A client asks over UDP at a steady rate, always a new name, and never retries.
type client struct {
	name, source string
	rate         int

	sent, answered int
	took           time.Duration // to send
}

func (c *client) run(ctx context.Context, relay string, duration time.Duration) error {
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(c.source)}}
	conn, err := dialer.DialContext(ctx, "udp", relay)
	if err != nil {
		return err
	}
	defer conn.Close()
	received := make(chan error, 1)
	go func() { received <- c.receive(conn) }()
	err = c.send(ctx, conn, duration)
	_ = conn.SetReadDeadline(time.Now().Add(lastReplyWait)) // fails only on a closed socket
	return errors.Join(err, <-received)
}

// send catches up after a delay, so that a busy machine does not thin the flood.
func (c *client) send(ctx context.Context, conn net.Conn, duration time.Duration) error {
	start, gap := time.Now(), time.Second/time.Duration(c.rate)
	for due := time.Duration(0); due < duration && ctx.Err() == nil; due += gap {
		time.Sleep(due - time.Since(start))
		if _, err := conn.Write(dnstest.PackQuery(fmt.Sprintf("n%d.%s.example.", c.sent, c.name), dns.TypeA)); err != nil {
			return err
		}
		c.sent++
	}
	c.took = time.Since(start)
	return ctx.Err()
}

// receive counts right answers until the deadline.
func (c *client) receive(conn net.Conn) error {
	want := netip.MustParseAddr(dnstest.EchoIPv4).AsSlice()
	buf := make([]byte, dns.MinMsgSize)
	for {
		n, err := conn.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		} else if err != nil {
			return err
		}
		if bytes.Contains(buf[:n], want) {
			c.answered++
		}
	}
}
