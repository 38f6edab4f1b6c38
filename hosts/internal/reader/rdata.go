package reader

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipBadData  SkipReason = "the record's data is not valid for its type"
	skipBadTTL   SkipReason = "the TTL is not a number of seconds up to 2147483647"
	skipMetaType SkipReason = "that type is only for queries, and has no records"
	skipRPZ      SkipReason = "the line is an RPZ rule, which belongs in a list (--blocklist)"
)

const typeTXT = wire.Type(dns.TypeTXT)

// maxRecords bounds the time that a table can spend on parsing records.
const maxRecords = 500_000

// addRecord gives the rule a record from its data in a zone file's notation. The TTL may be empty.
func (p *parser) addRecord(t wire.Type, ttl, text []byte) (bad SkipReason) {
	data := rule.Data{Type: t, HasTTL: len(ttl) > 0}
	if data.TTL, bad = parseTTL(ttl); bad != "" {
		return bad
	}
	switch {
	case t == 0 || uint16(t) == dns.TypeOPT || 128 <= t && t <= wire.TypeANY:
		return skipMetaType
	case t == wire.TypeCNAME && (string(text) == "." || hasPrefix(text, "*.", "rpz-")):
		return skipRPZ
	case t == wire.TypeCNAME:
		p.records++
		data.Bytes, bad = p.name(p.zone.complete(text))
	case t == wire.TypeA || t == wire.TypeAAAA:
		if !p.lastAddr.parse(text) || p.lastAddr.addr.Is4() != (t == wire.TypeA) {
			return skipBadAddress
		}
		if p.addAddr(p.lastAddr.addr); !data.HasTTL {
			return ""
		}
		data.Bytes = p.lastAddr.addr.AsSlice()
	default:
		p.records += 1 + len(text)/128
		data.Bytes, bad = packData(t, text, p.zone.origin)
	}
	p.rule.Records = append(p.rule.Records, data)
	return bad
}

// packData converts a record's data to wire format.
func packData(t wire.Type, text, origin []byte) ([]byte, SkipReason) {
	if len(text) == 0 { // miekg/dns would take it, as updates may have none
		return nil, skipBadData
	}
	// The line starts with our own words, so the text cannot be a directive such as $INCLUDE.
	line := fmt.Sprintf(". 0 IN TYPE%d %s\n", t, text)
	if name, known := dns.TypeToString[uint16(t)]; known {
		line = fmt.Sprintf(". 0 IN %s %s\n", name, text)
	}
	parser := dns.NewZoneParser(strings.NewReader(line), string(origin)+".", "")
	rr, ok := parser.Next()
	if !ok || parser.Err() != nil {
		return nil, skipBadData
	}
	const headerSize = 1 + 10 // the root, then type, class, TTL and length
	packed := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, packed, 0, nil, false)
	if err != nil {
		return nil, skipBadData
	}
	return packed[headerSize:end], ""
}

// addText gives the rule a TXT record of literal strings, which it cuts to the size that DNS allows.
func (p *parser) addText(texts ...[]byte) SkipReason {
	p.records++
	var data []byte
	for _, text := range texts {
		if len(text) == 0 {
			data = append(data, 0)
		}
		for piece := range slices.Chunk(text, math.MaxUint8) {
			data = append(append(data, byte(len(piece))), piece...)
		}
	}
	p.rule.Records = append(p.rule.Records, rule.Data{Type: typeTXT, Bytes: data})
	return ""
}

// parseTTL reads 3600 or 1h30m. No text is 0.
func parseTTL(text []byte) (uint32, SkipReason) {
	var total uint64
	for len(text) > 0 {
		digits := len(text) - len(bytes.TrimLeft(text, "0123456789"))
		n, err := strconv.ParseUint(string(text[:digits]), 10, 32)
		unit := 0
		if text = text[digits:]; len(text) > 0 {
			unit, text = strings.IndexByte("smhdw", text[0]|0x20), text[1:]
		}
		if err != nil || unit < 0 {
			return 0, skipBadTTL
		}
		if total += n * [...]uint64{1, 60, 3600, 86400, 7 * 86400}[unit]; total > math.MaxInt32 {
			return 0, skipBadTTL
		}
	}
	return uint32(total), ""
}
