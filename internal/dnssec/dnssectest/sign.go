package dnssectest

import (
	"cmp"
	"crypto"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const validity = 14 * 24 * time.Hour

// signAll writes each zone's file, children first, and the trust anchor.
func (l *Lab) signAll() {
	zones := hierarchy()
	signed, optedOut := map[string]string{}, map[string]string{}
	for i, z := range slices.Backward(zones) {
		ds := l.sign(z, signed[z.name], optedOut[z.name])
		if i == 0 {
			l.AnchorFile = l.write("anchor", ds)
			break
		}
		var parent zone
		for _, above := range zones[:i] {
			if dns.IsSubDomain(above.name, z.name) {
				parent = above
			}
		}
		// ldns-signzone leaves no delegation out of the chain, so those are added afterwards.
		if ns := z.name + " 3600 IN NS ns.invalid.\n"; ds == "" && parent.nsec3 == optOut {
			optedOut[parent.name] += ns
		} else {
			signed[parent.name] += ns + ds
		}
	}
}

// sign returns the zone's DS record, if it is to have one.
func (l *Lab) sign(z zone, delegations, optedOut string) (ds string) {
	text := "$ORIGIN " + z.name + apexRecords + cmp.Or(z.records, fewRecords) + delegations
	if z.keys == unsigned {
		l.write(z.name+"zone", text)
		return ""
	}
	newKey := func(flags ...string) string {
		return l.run("ldns-keygen", append(flags, "-a", cmp.Or(z.algorithm, "ECDSAP256SHA256"), "-b", "1024", z.name)...)
	}
	keys := []string{newKey("-k")}
	if z.splitKeys {
		keys = append(keys, newKey())
	}
	l.keyFiles[z.name] = keys[len(keys)-1]
	if z.keys == rolled {
		keys = append(keys, newKey("-k"))
	}
	if z.keys == rolled || z.keys == revoked {
		l.run("ldns-revoke", keys[len(keys)-1]+".key")
	}
	if z.keys != lost {
		date := func(d time.Duration) string { return strconv.FormatInt(time.Now().Add(z.shift+d).Unix(), 10) }
		args := append(strings.Fields(z.nsec3), "-i", date(-validity), "-e", date(validity), "-f", "-", l.write(z.name+"source", text))
		text = l.run("ldns-signzone", append(args, keys...)...) + "\n" + optedOut
	}
	l.write(z.name+"zone", text)
	for line := range strings.Lines(text) {
		if rr, err := dns.NewRR(line); err == nil && rr != nil { // the odd records are never replayed
			l.records[z.name] = append(l.records[z.name], rr)
		}
	}
	if z.keys == island {
		return ""
	}
	fields := strings.Fields(l.run("ldns-key2ds", "-n", cmp.Or(z.digest, "-2"), keys[0]+".key"))[4:]
	if z.editDS != nil {
		z.editDS(fields)
	}
	return fmt.Sprintf("%s 3600 IN DS %s\n", z.name, strings.Join(fields, " "))
}

func (l *Lab) run(program string, args ...string) string {
	var stderr strings.Builder
	cmd := exec.CommandContext(l.t.Context(), dnstest.Program(l.t, program), args...)
	cmd.Dir, cmd.Stderr = l.dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		l.t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func (l *Lab) write(name, text string) (path string) {
	path = filepath.Join(l.dir, name)
	l.check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (l *Lab) read(name string) string {
	text, err := os.ReadFile(filepath.Join(l.dir, name))
	l.check(err)
	return string(text)
}

// A Key signs forged records.
type Key struct {
	*dns.DNSKEY
	private crypto.Signer
	lab     *Lab
}

// Key returns the key that signs a zone's records, as the zone's owner has it.
func (l *Lab) Key(zone string) Key {
	public := dnstest.RR(l.read(l.keyFiles[zone] + ".key")).(*dns.DNSKEY)
	private, err := public.NewPrivateKey(l.read(l.keyFiles[zone] + ".private"))
	l.check(err)
	return Key{public, private.(crypto.Signer), l}
}

// As returns the same key under the name of another zone, which never had it.
func (k Key) As(zone string) Key {
	k.DNSKEY = dns.Copy(k.DNSKEY).(*dns.DNSKEY)
	k.Hdr.Name = zone
	return k
}

// Sign returns an RRset with its signature.
func (k Key) Sign(set ...dns.RR) []dns.RR { return k.SignBetween(-validity, validity, set...) }

// SignBetween is like Sign with a period, counted from now.
func (k Key) SignBetween(from, until time.Duration, set ...dns.RR) []dns.RR {
	sig := &dns.RRSIG{
		Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: k.Algorithm, KeyTag: k.KeyTag(), SignerName: k.Hdr.Name,
		Inception: uint32(time.Now().Add(from).Unix()), Expiration: uint32(time.Now().Add(until).Unix()),
	}
	k.lab.check(sig.Sign(k.private, set))
	return append(clone(set), sig)
}

// RRset returns a zone's true records for a name and a type, such as "www A", with their signatures.
func (l *Lab) RRset(zone, question string) []dns.RR {
	q := parseQuestion(In(zone, question))
	return l.pick(zone, func(rr dns.RR) bool { return typeOf(rr) == q.Qtype && strings.EqualFold(rr.Header().Name, q.Name) })
}

// Proofs returns all that a zone could deny with: its SOA and its whole chain, signed.
func (l *Lab) Proofs(zone string) []dns.RR {
	return l.pick(zone, func(rr dns.RR) bool { return typeOf(rr) == dns.TypeSOA || isProof(rr) })
}

func (l *Lab) pick(zone string, wanted func(dns.RR) bool) (records []dns.RR) {
	for _, rr := range l.records[zone] {
		if wanted(rr) {
			records = append(records, dns.Copy(rr))
		}
	}
	if records == nil {
		l.t.Errorf("%s has no such records", zone)
	}
	return records
}
