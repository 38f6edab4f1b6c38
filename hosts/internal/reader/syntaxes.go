package reader

// A syntax is one way to write a line.
type syntax struct {
	name       string // as hosts.Report gives it
	recognises func(*parser) bool
	read       func(*parser) SkipReason
}

// The syntaxes whose earlier lines settle how a later one is read.
const (
	adblockSyntax  = "adblock"
	clashSyntax    = "clash"
	dnscryptSyntax = "dnscrypt"
)

// listSyntaxes has a row for each way to write a rule in a list. The first row
// that recognises a line reads it, so a strict form goes before a loose one.
//
// read fills the parser's rule as a blocklist would mean it. applyKind then
// adapts the rule to other kinds of list.
var listSyntaxes = []syntax{
	{"smartdns", (*parser).isSmartDNS, (*parser).readSmartDNS}, // "address #6" looks like a word and a comment
	{"domains", (*parser).isDomain, (*parser).readDomainLine},
	{"hosts", (*parser).isHosts, (*parser).readHosts},
	{"autoproxy", (*parser).isAutoProxy, (*parser).readAutoProxy},
	{adblockSyntax, (*parser).isAdblock, (*parser).readAdblock},
	{"dnsmasq", (*parser).isDnsmasq, (*parser).readDnsmasq},
	{"unbound", (*parser).isUnbound, (*parser).readUnbound},
	{"bind", (*parser).isBIND, (*parser).readBIND},
	{"bind", (*parser).opensBINDComment, (*parser).readBINDComment},
	{"v2fly", (*parser).isV2fly, (*parser).readV2fly},
	{clashSyntax, (*parser).isClash, (*parser).readClash},
	{clashSyntax, (*parser).isProvider, (*parser).readProvider},
	{clashSyntax, (*parser).isClashSection, (*parser).ignore},
	{adblockSyntax, (*parser).isCosmetic, (*parser).readCosmetic},
	{dnscryptSyntax, (*parser).isScheduled, (*parser).readScheduled},
	{dnscryptSyntax, (*parser).isDNSCrypt, (*parser).readDNSCrypt},
	{"regex", (*parser).isPihole, (*parser).readPihole},
	{adblockSyntax, (*parser).isLooseAdblock, (*parser).readAdblock},
	{"rpz", (*parser).isRPZ, (*parser).readRPZ},
	{"hosts", (*parser).isNameFirstHosts, (*parser).readHosts}, // after RPZ, whose "A 192.0.2.1" looks the same
}

// readList hands the current line to the reader of its syntax.
func (p *parser) readList() (name string, bad SkipReason) {
	p.field, p.rest = cutField(p.text)
	if len(p.rest) > 0 && contains(p.field, "$client=", ",client=") { // a client's name may hold spaces
		p.field, p.rest = cutClientComment(p.text), nil
	}
	p.alone = len(p.rest) == 0 || p.rest[0] == '#' || p.rest[0] == '!' || p.rest[0] == ';'
	switch {
	case p.bind.inComment && !p.isBIND():
		return "bind", p.readBINDComment()
	case p.zone.continuesSOA(p.text):
		return "", ignored
	// What follows the space in these two only looks like a comment. Dropping it
	// would make the rule cover more than its author meant.
	case p.alone && hasPrefix(p.rest, "##.", "##[", "#@#"):
		return "", skipCosmetic
	case p.alone && hasPrefix(p.rest, ";querytype=", ";invert", ";reply="):
		return "", skipUnknown
	}
	return p.readFirstOf(listSyntaxes)
}

func (p *parser) readFirstOf(syntaxes []syntax) (name string, bad SkipReason) {
	for i := range syntaxes {
		if s := &syntaxes[i]; s.recognises(p) {
			return s.name, s.read(p)
		}
	}
	return "", skipUnknown
}
