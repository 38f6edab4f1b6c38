package transport

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"strings"
)

// A DNS stamp packs all that a client needs to know of a server into one word
// (draft-denis-dns-stamps). It may hold a private path, so no error quotes it.

const schemeStamp = "sdns"

// stampSchemes has the kinds of stamps that are taken, and otherStamps the rest.
var (
	stampSchemes = map[byte]string{0x00: schemeUDP, 0x02: schemeHTTPS, 0x03: schemeTLS, 0x04: schemeQUIC}
	otherStamps  = map[byte]string{
		0x01: "DNSCrypt", 0x05: "Oblivious DoH", 0x81: "an Anonymized DNSCrypt relay", 0x85: "an Oblivious DoH relay",
	}
)

var errDamagedStamp = errors.New("the stamp is damaged or cut short: copy it again")

// A stamp is the fields of a DNS stamp, as text.
type stamp struct {
	scheme   string
	endpoint string // IP, IP:PORT, :PORT or empty
	hashes   []string
	host     string // with a port or without
	path     string
}

// parseStamp reads what follows "sdns://".
func parseStamp(encoded string) (Address, error) {
	s, err := decodeStamp(encoded)
	if err != nil {
		return Address{}, err
	}
	a, err := s.address()
	if err != nil {
		return Address{}, fmt.Errorf("in the stamp, %w", err)
	}
	return a, nil
}

func decodeStamp(encoded string) (s stamp, _ error) {
	const propertiesSize = 8 // claims such as "keeps no logs", which change nothing here
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if err != nil || len(data) == 0 {
		return s, errDamagedStamp
	}
	if s.scheme = stampSchemes[data[0]]; s.scheme == "" {
		kind, known := otherStamps[data[0]]
		if !known {
			kind = fmt.Sprintf("the unknown protocol %#02x", data[0])
		}
		return s, fmt.Errorf("the stamp is for %s, which is not supported: use one for DoH, DoT, DoQ or plain DNS", kind)
	}

	r := stampReader{rest: string(data[1:])}
	r.take(propertiesSize)
	s.endpoint = r.field()
	if s.scheme != schemeUDP {
		s.hashes, s.host = r.set(), r.field()
		if s.scheme == schemeHTTPS {
			s.path = r.field()
		}
		if r.rest != "" {
			r.set() // resolvers for the host name, which are optional and would be asked in the clear
		}
	}
	if r.short || r.rest != "" {
		return s, errDamagedStamp
	}
	return s, nil
}

func (s stamp) address() (Address, error) {
	if s.scheme == schemeUDP {
		return s.server(s.endpoint)
	}
	a, err := parseHostPort(s.scheme, s.host)
	if err == nil && s.scheme == schemeHTTPS {
		a, err = parseURL(s.scheme, s.host+"/"+strings.TrimPrefix(s.path, "/"))
	}
	if err != nil {
		return Address{}, err
	}
	for _, hash := range s.hashes {
		if len(hash) != 0 && len(hash) != sha256.Size {
			return Address{}, errors.New("a certificate's hash is not of SHA-256")
		}
		a.pins += hash
	}

	// Either field may have the port. That of the endpoint is the one to connect to.
	ip, port, err := net.SplitHostPort(s.endpoint)
	if err != nil {
		ip = s.endpoint
	} else if a.port, err = parsePort(port); err != nil {
		return Address{}, err
	}
	if ip == "" {
		return a, nil
	}
	server, err := s.server(ip)
	endpoint, _ := server.AddrPort()
	return a.at(endpoint.Addr()), err
}

// server reads an IP address, with a port or without.
func (s stamp) server(endpoint string) (Address, error) {
	a, err := parseHostPort(s.scheme, endpoint)
	if _, isIP := a.AddrPort(); err == nil && !isIP {
		return Address{}, errors.New("the server's address is not an IP address")
	}
	return a, err
}

// A stampReader cuts fields off a stamp. Past the end it returns empty ones, and sets short.
type stampReader struct {
	rest  string
	short bool
}

func (r *stampReader) take(n int) (taken string) {
	if n > len(r.rest) {
		r.rest, r.short = "", true
		return ""
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *stampReader) length() int {
	if b := r.take(1); b != "" {
		return int(b[0])
	}
	return 0
}

func (r *stampReader) field() string { return r.take(r.length()) }

// set reads fields for as long as the top bit of their length says that one more follows.
func (r *stampReader) set() (fields []string) {
	const more = 0x80
	for {
		n := r.length()
		if fields = append(fields, r.take(n&^more)); n&more == 0 {
			return fields
		}
	}
}
