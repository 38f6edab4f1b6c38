package dnssectest

import (
	"strings"
	"time"
)

// Denials are zones with the same names, one for each way to deny a name. Each has the
// children sub and deep.x.y, which are signed, and plain and bare.p.q, which are not.
var Denials = []string{"bank.nsec.", "hashed.nsec.", "sparse.optout."}

// A zone says how to make one. The zero value is signed with ECDSA P-256 and NSEC.
type zone struct {
	name      string
	records   string
	algorithm string
	nsec3     string // options of ldns-signzone
	splitKeys bool   // a KSK and a ZSK
	digest    string // an option of ldns-key2ds
	shift     time.Duration
	keys      keyState
	editDS    func(fields []string) // of the tag, algorithm, digest type and digest
}

type keyState int

const (
	delegated keyState = iota
	unsigned           // no keys and no DS
	island             // keys, but no DS
	lost               // a DS, but no keys
	revoked            // the DS stands for a revoked key
	rolled             // a revoked key beside the one in use
)

const (
	nsec3  = "-n -t 0"
	optOut = "-n -t 0 -p"
)

// No zone gives its server's address, so a resolver can ask only where it is told to.
const apexRecords = `
$TTL 3600
@ SOA ns.invalid. admin.invalid. 1 3600 600 86400 300
@ NS ns.invalid.
`

const fewRecords = `
@ A 192.0.2.1
www A 192.0.2.10
www A 192.0.2.11
*.wild A 192.0.2.20
`

// The odd records are those that miekg/dns changes or refuses.
const manyRecords = fewRecords + `
@ MX 10 MaIl.Bank.Nsec.
www AAAA 2001:db8::10
www TXT "Two Words" "b"
www TXT "a"
own.wild A 192.0.2.21
a.b.ent A 192.0.2.30
x.*.went A 192.0.2.31
*.walias CNAME www
alias CNAME www
dangling CNAME nope
towild CNAME x.wild
out CNAME alias.hashed.nsec.
toplain CNAME www.unsigned.nsec.
tobogus CNAME www.expired.nsec.
dname DNAME ed25519.nsec.
dplain DNAME unsigned.nsec.
MiXed SRV 1 2 3 TarGet.Bank.Nsec.
MiXed NAPTR 1 2 "U" "E2U+Sip" "" Next.Bank.Nsec.
odd CAA 0 issue "a\\b\255"
odd URI 1 2 "https://a/\\b\200"
odd HTTPS 1 Svc.Bank.Nsec. alpn=h2 ipv6hint=::ffff:192.0.2.1
odd TYPE65280 \# 4 c00c00ff
a\.b\000 A 192.0.2.40
`

// hierarchy lists each zone after its parent.
func hierarchy() []zone {
	const month = 30 * 24 * time.Hour
	zones := []zone{
		{name: ".", algorithm: "RSASHA256", splitKeys: true},
		{name: "nsec.", splitKeys: true},
		{name: "optout.", nsec3: optOut, splitKeys: true},
		{name: "plain.", keys: unsigned},
		{name: Denials[0], records: manyRecords, splitKeys: true},
		{name: Denials[1], records: manyRecords, nsec3: "-n -t 5 -s c0ffee"},
		{name: Denials[2], records: manyRecords, nsec3: optOut},
		{name: "unsigned.nsec.", records: manyRecords, keys: unsigned},
		{name: "unsigned.optout.", keys: unsigned},
		{name: "signed.optout."},
		{name: "signed.plain."},
		{name: "signed.unsigned.nsec."},
		{name: "ank.nsec."},
		{name: "island.nsec.", keys: island},
		{name: "island.optout.", keys: island, nsec3: nsec3},
		{name: "rsasha1.nsec.", algorithm: "RSASHA1"},
		{name: "rsasha1n3.nsec.", algorithm: "RSASHA1-NSEC3-SHA1", nsec3: nsec3},
		{name: "rsasha256.nsec.", algorithm: "RSASHA256"},
		{name: "rsasha512.nsec.", algorithm: "RSASHA512"},
		{name: "p384.nsec.", algorithm: "ECDSAP384SHA384", digest: "-4"},
		{name: "ed25519.nsec.", algorithm: "ED25519"},
		{name: "ed448.nsec.", algorithm: "ED448"},
		{name: "sha1ds.nsec.", digest: "-1"},
		{name: "digest5.nsec.", editDS: func(f []string) { f[2] = "5" }},
		{name: "digest200.nsec.", editDS: func(f []string) { f[2] = "200" }},
		{name: "algorithm200.nsec.", editDS: func(f []string) { f[1] = "200" }},
		{name: "wrongds.nsec.", editDS: func(f []string) { f[3] = strings.Repeat("0", len(f[3])) }},
		{name: "iter150.nsec.", nsec3: "-n -t 150"},
		{name: "iter151.nsec.", nsec3: "-n -t 151"},
		{name: "expired.nsec.", shift: -2 * month},
		{name: "future.nsec.", shift: 2 * month},
		{name: "lost.nsec.", keys: lost},
		{name: "revoked.nsec.", keys: revoked},
		{name: "rolled.nsec.", keys: rolled},
	}
	for _, parent := range Denials {
		zones = append(zones,
			zone{name: "sub." + parent}, zone{name: "deep.x.y." + parent},
			zone{name: "plain." + parent, keys: unsigned}, zone{name: "bare.p.q." + parent, keys: unsigned})
	}
	return zones
}

// Questions returns a name and a type, such as "www.bank.nsec. A", for each kind of answer in each zone.
func Questions() (questions []string) {
	for _, z := range hierarchy() {
		list := "@ A,@ SOA,@ DS,@ DNSKEY,www A,www MX,nope A,x.wild A,x.wild MX"
		if z.records == manyRecords {
			list += `,@ MX,@ NS,@ NSEC,@ NSEC3PARAM,@ CNAME,www AAAA,www TXT,WwW A,www DS,www DNSKEY,www NSEC,www CNAME,www ANY,www RRSIG,` +
				`a.b.nope A,nope DS,a.www A,zzz A,0 A,ent A,b.ent A,b.ent DS,c.ent A,a.b.ent A,y A,q A,p.q DS,nope.q A,` +
				`wild A,*.wild A,*.wild MX,a.*.wild A,a.b.c.wild A,own.wild A,a.own.wild A,x.wild DS,x.wild NSEC,a.went A,` +
				`x.walias A,x.walias MX,x.walias CNAME,alias A,alias MX,alias CNAME,alias DS,alias NSEC,alias ANY,dangling A,dangling CNAME,` +
				`towild A,towild MX,out A,out MX,toplain A,toplain MX,tobogus A,tobogus CNAME,` +
				`dname A,dname DNAME,www.dname A,www.dname MX,www.dname CNAME,www.dname DS,nope.dname A,x.wild.dname A,www.dplain A,nope.dplain A,out.dplain A,` +
				`mixed SRV,mixed NAPTR,odd CAA,odd URI,odd HTTPS,odd TYPE65280,odd TYPE65281,a\.b\000 A,_a._tcp.www SRV`
		}
		for question := range strings.SplitSeq(list, ",") {
			questions = append(questions, In(z.name, question))
		}
	}
	return questions
}

// In puts the name that begins a question or a record under a zone. "@" is the zone itself.
func In(zone, text string) string {
	name, rest, _ := strings.Cut(text, " ")
	if name == "@" {
		return zone + " " + rest
	}
	return name + "." + strings.TrimPrefix(zone, ".") + " " + rest
}
