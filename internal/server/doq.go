package server

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/dnsrelay/dnsrelay/wire"
)

// The error codes of RFC 9250, section 4.3.
const (
	doqNoError          = 0
	doqProtocolError    = 2
	doqRequestCancelled = 3
	doqExcessiveLoad    = 4
)

// A protocolError is a breach of RFC 9250, which closes the whole connection (section
// 4.3.3).
type protocolError string

func (v protocolError) Error() string { return string(v) }

func (s *Server) serveDoQ(conn *quic.Conn) {
	c := s.newQUICSession(conn, doqNoError)
	defer c.ended()
	id := s.idInServerName(new(conn.ConnectionState().TLS))
	c.acceptStreams(conn, doqExcessiveLoad, func(str *quic.Stream) {
		err := c.answerDoQ(conn, id, str)
		if v, ok := errors.AsType[protocolError](err); ok {
			_ = conn.CloseWithError(doqProtocolError, v.Error())
		} else if err != nil {
			resetStream(str, doqRequestCancelled)
		}
	})
}

func (c *session) answerDoQ(conn *quic.Conn, id string, str *quic.Stream) error {
	_ = str.SetReadDeadline(time.Now().Add(requestTimeout))
	query, err := readDoQ(str)
	if err != nil {
		return err
	}
	// The address is read anew, since a connection can move to another network.
	answered := c.answer(clientOf(conn.RemoteAddr().String()), id, query, func(reply []byte) {
		frame := binary.BigEndian.AppendUint16(make([]byte, 0, lengthSize+len(reply)), uint16(len(reply)))
		_ = str.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err = str.Write(append(frame, reply...)); err == nil {
			err = str.Close()
		}
	})
	if !answered {
		return protocolError("the message is not a query")
	}
	return err
}

// readDoQ reads the one query of a stream. Of a query that is too large it returns
// readSize bytes, which the resolver rejects.
func readDoQ(r io.Reader) ([]byte, error) {
	frame, err := io.ReadAll(io.LimitReader(r, lengthSize+readSize))
	if err != nil {
		return nil, err
	}
	var skipped int64
	if len(frame) == lengthSize+readSize {
		if skipped, err = io.Copy(io.Discard, io.LimitReader(r, wire.MaxSize)); err != nil {
			return nil, err
		}
	}
	if len(frame) < lengthSize+wire.HeaderSize {
		return nil, protocolError("the stream ends within a query")
	}
	query := frame[lengthSize:]
	switch {
	case int(binary.BigEndian.Uint16(frame)) != len(query)+int(skipped):
		return nil, protocolError("a stream must hold exactly one query")
	case binary.BigEndian.Uint16(query) != 0:
		return nil, protocolError("the message ID must be 0")
	case hasKeepalive(query):
		return nil, protocolError("edns-tcp-keepalive is not for QUIC")
	}
	return query, nil
}

// hasKeepalive reports whether query has the edns-tcp-keepalive option.
func hasKeepalive(query []byte) bool {
	// Unpacking is slow, and most queries do not even contain the option's two-byte code.
	if !bytes.Contains(query, []byte{0, dns.EDNS0TCPKEEPALIVE}) {
		return false
	}
	var m dns.Msg
	if m.Unpack(query) != nil || m.IsEdns0() == nil {
		return false
	}
	return slices.ContainsFunc(m.IsEdns0().Option, func(o dns.EDNS0) bool { return o.Option() == dns.EDNS0TCPKEEPALIVE })
}
