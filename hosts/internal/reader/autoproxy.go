package reader

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const autoProxyHeader = "[autoproxy"

func isAutoProxyHeader(text []byte) bool {
	return equalFold(text[:min(len(text), len(autoProxyHeader))], autoProxyHeader)
}

func (p *parser) isAutoProxy() bool { return p.autoProxy && p.alone }

// readAutoProxy reads an Adblock rule of a list of sites, such as gfwlist. There
// a URL without a path stands for its host, and ||word for a top-level domain.
func (p *parser) readAutoProxy() SkipReason {
	host, except := bytes.CutPrefix(p.field, []byte("@@"))
	host = bytes.TrimSuffix(host, []byte("/"))
	if except {
		p.rule.Action = rule.Except
	}
	switch {
	case hasPrefix(host, "|http://", "|https://"):
		_, host, _ = bytes.Cut(host, []byte("://"))
		switch {
		case looksLikeAddr(host):
			return skipAddresses
		case slices.ContainsFunc(host, isURLByte) || !contains(host, ".") || !endsLikeDomain(host):
			return skipFragment
		case onlyNameBytes(host):
			return p.addWildTarget(host, rule.Exact)
		}
		return p.setNameGlob(host)
	case hasPrefix(host, "||") && onlyNameBytes(host[2:]) && endsLikeDomain(host[2:]):
		return p.addWildTarget(host[2:], rule.Subtree)
	case onlyNameBytes(host) && contains(host, "."):
		return p.readDomain(host)
	}
	return p.readAdblock()
}

const byteOrderMark = "\ufeff"

// decodeAutoProxy returns the text of an AutoProxy list in base64, or nil if the
// file that starts with head is none.
func decodeAutoProxy(head []byte, r io.Reader) io.Reader {
	const enough = 16 // for the header
	head = trimSpace(bytes.TrimPrefix(head, []byte(byteOrderMark)))
	start, _ := base64.StdEncoding.AppendDecode(nil, head[:min(len(head), enough)])
	if !isAutoProxyHeader(start) {
		return nil
	}
	return base64Reader{base64.NewDecoder(base64.StdEncoding, spaceDropper{r})}
}

// A spaceDropper drops the spaces and the byte-order mark that an editor may add.
type spaceDropper struct{ r io.Reader }

func (s spaceDropper) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	for i, c := range p[:n] {
		if isSpace(c) || c == byteOrderMark[0] || c == byteOrderMark[1] || c == byteOrderMark[2] {
			p[i] = '\n' // which the decoder passes over
		}
	}
	return n, err
}

// A base64Reader gives errors that name the cause.
type base64Reader struct{ r io.Reader }

func (b base64Reader) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if _, corrupt := errors.AsType[base64.CorruptInputError](err); corrupt {
		err = errors.New("the base64 data is damaged")
	} else if errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("the base64 data is cut short: %w", err)
	}
	return n, err
}
