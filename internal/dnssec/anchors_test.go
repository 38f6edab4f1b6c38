package dnssec

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestNegativeAndNestedAnchors(t *testing.T) {
	withRig(t, "negative", func(r *rig) {
		r.options.Insecure = []wire.Name{mustName("bank.test")}
		r.zones.signed("embank.test.")
		r.upstream.edit = on("www.bank.test. A", forgeAddress)
		r.want("www.bank.test. A", "insecure")
		r.want("embank.test. SOA", "secure")
		r.upstream.edit = on("alias.bank.test. A", stripDNSSEC)
		r.want("alias.bank.test. A", "bogus") // its target is not exempt
	})
	withRig(t, "under a negative one", func(r *rig) {
		r.options.Insecure = []wire.Name{mustName("test")}
		r.options.Anchors = mustAnchors(r, r.zones["bank.test."].key.anchor())
		r.want("www.bank.test. A", "secure")
		r.want("www.hashed.test. A", "insecure")
	})
	withRig(t, "under an unsigned zone", func(r *rig) {
		const soa = "island.plain.test. SOA"
		r.options.Anchors = mustAnchors(r, r.zones["."].key.anchor()+r.zones.island("island.plain.test.").key.String())
		r.want("www.plain.test. A", "insecure")
		r.want(soa, "secure")
		r.upstream.edit = on(soa, stripDNSSEC)
		r.want(soa, "bogus")
		r.upstream.edit = on(soa, func(m *dns.Msg) { m.Answer = newKey("plain.test.", "").sign(m.Answer[0]) })
		r.want(soa, "bogus")
	})
	withRig(t, "the closest one counts", func(r *rig) {
		r.options.Anchors = mustAnchors(r, r.zones["."].key.anchor()+newKey("bank.test.", "other").anchor())
		r.want("www.bank.test. A", "bogus", "trust anchor")
		r.want("bank.test. DS", "secure")
	})
}

func TestRevokedRootKey(t *testing.T) {
	for signer, verdict := range map[string]string{"the other": "secure", "the revoked": "bogus"} {
		withRig(t, "signed by "+signer, func(r *rig) {
			root, old := r.zones["."], newKey(".", "old")
			r.options.Anchors = mustAnchors(r, old.anchor()+root.key.anchor())
			old.Flags |= dns.REVOKE
			root.records = append(root.records, old.DNSKEY)
			if keys := root.find(".", dns.TypeDNSKEY); verdict == "secure" {
				r.upstream.edit = on(". DNSKEY", func(m *dns.Msg) { m.Answer = append(old.sign(keys...), m.Answer[len(keys)]) })
			} else {
				r.upstream.edit = on("test. DS", func(m *dns.Msg) { m.Answer = old.sign(m.Answer[0]) })
			}
			r.want("www.bank.test. A", verdict)
		})
	}
}

func TestBuiltInAnchors(t *testing.T) {
	if ds := New(Options{}).anchorOf(mustName("example.com")).ds; len(ds) != 2 || ds[0].tag != 20326 || ds[1].tag != 38696 {
		t.Errorf("got %v", ds)
	}
}

func readAnchorText(t *testing.T, text string) (Anchors, error) {
	path := filepath.Join(t.TempDir(), "root.key")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadAnchors(path)
}

func TestGoodAnchorFiles(t *testing.T) {
	k := newKey("bank.test.", "")
	digest := k.ToDS(dns.SHA256).Digest
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + k.anchor())) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := Options{Anchors: mustAnchors(t, k.anchor())}.ID()
	for name, text := range map[string]string{
		"DNSKEY":             k.String() + " ; a comment",
		"twice":              k.anchor() + k.String(),
		"lower-case digest":  strings.ToLower(k.anchor()),
		"upper-case owner":   strings.ToUpper(k.anchor()),
		"no last dot or TTL": strings.Replace(k.anchor(), ".\t3600\tIN", "", 1),
		"split digest":       strings.Replace(strings.ToLower(k.anchor()), digest, "( "+digest[:9]+"\n"+digest[9:]+" )", 1),
		"Notepad":            "\ufeff; keys\r\n" + strings.ReplaceAll(k.anchor(), "\n", "\r\n"),
		"CR line ends":       "; keys\r" + strings.ReplaceAll(k.anchor(), "\n", "\r"),
		"PowerShell":         string(wide),
		"one is unsupported": k.anchor() + "bank.test. DS 1 16 2 " + digest,
	} {
		if got, err := readAnchorText(t, text); err != nil || (Options{Anchors: got}).ID() != want {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestBadAnchorFiles(t *testing.T) {
	digest := strings.Repeat("ab", 32)
	for _, c := range []struct{ text, want string }{
		{"; nothing\n", "no DS or DNSKEY"},
		{"<TrustAnchor>\n<Zone>.</Zone>", "zone-file form"},
		{"$INCLUDE other.key", "zone-file form"},
		{". A 192.0.2.1", "not A"},
		{". DS 1 8 2 abcd", "digest is not valid"},
		{". DS 1 8 2 " + digest[2:] + "zz", "digest is not valid"},
		{". DNSKEY 257 3 8 !!!!", "key is not valid"},
		{". DNSKEY 385 3 15 " + newKey(".", "").PublicKey, "revoked"},
		{rootKeys + "test. DS 1 3 2 " + digest, "no key for test"},
		{strings.Repeat(". DS 1 8 2 "+digest+"\n", maxAnchors+1), "10000 records"},
		{strings.Repeat("\n", maxAnchorFileSize+1), "1 MiB"},
	} {
		if _, err := readAnchorText(t, c.text); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "root.key") {
			t.Errorf("%.40q: got %v, want %q and the file's name", c.text, err, c.want)
		}
	}
}
