package main

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

type queryResult struct {
	Name           string          `json:"name"`
	Type           string          `json:"type"`
	Rcode          string          `json:"rcode"`
	Authenticated  bool            `json:"authenticated"` // the AD bit
	Answer         []record        `json:"answer"`
	Authority      []record        `json:"authority"`
	Additional     []record        `json:"additional"`
	ExtendedErrors []extendedError `json:"extended_errors"`
	Server         string          `json:"server"`
	DurationMS     float64         `json:"duration_ms"`

	// These are left out unless the command has validated by itself.
	DNSSEC string        `json:"dnssec,omitempty"`
	Chain  []dnssec.Step `json:"chain,omitzero"`

	code wire.Rcode
}

// unvalidated is the verdict on a reply that validation does not apply to, such as a route's.
const unvalidated = "unvalidated"

type record struct {
	Name string `json:"name"`
	Type string `json:"type"`
	TTL  uint32 `json:"ttl"`
	Data string `json:"data"` // as in a zone file
}

type extendedError struct {
	Code    uint16 `json:"code"`
	Meaning string `json:"meaning"`
	Text    string `json:"text"`
}

func describeReply(q wire.Question, reply inspect.Reply) (queryResult, error) {
	var response wire.Response
	if err := response.Parse(reply.Message); err != nil {
		return queryResult{}, fmt.Errorf("%s: %w", reply.Server, err)
	}
	result := queryResult{
		Name: q.Name.String(), Type: dns.Type(q.Type).String(),
		code: response.Rcode(), Rcode: response.Rcode().String(), Authenticated: response.Authentic(),
		Answer: []record{}, Authority: []record{}, Additional: []record{}, ExtendedErrors: []extendedError{},
		Server: reply.Server, DurationMS: logging.Milliseconds(reply.Duration),
	}
	if v := reply.Validation; v != nil {
		result.DNSSEC, result.Chain = cmp.Or(v.Verdict.String(), unvalidated), append([]dnssec.Step{}, v.Chain...)
		result.Authenticated = v.Verdict == resolver.Secure // a route's AD is not believed
	}
	sections := map[wire.Section]*[]record{
		wire.AnswerSection: &result.Answer, wire.AuthoritySection: &result.Authority, wire.AdditionalSection: &result.Additional,
	}
	for _, rec := range response.Records() {
		owner, ok := response.AppendOwner(nil, rec)
		if !ok {
			return queryResult{}, fmt.Errorf("%s: %w", reply.Server, wire.ErrMalformed)
		}
		section := sections[rec.Section]
		*section = append(*section, record{
			Name: owner.String(), Type: dns.Type(rec.Type).String(), TTL: rec.TTL, Data: recordData(reply.Message, rec),
		})
	}
	for _, e := range response.ExtendedErrors() {
		code := uint16(e.Code)
		result.ExtendedErrors = append(result.ExtendedErrors, extendedError{code, dns.ExtendedErrorCodeToString[code], e.Text})
	}
	return result, nil
}

// recordData decodes one record at a time, so that one that the codec does not
// know or like is shown in the generic form of RFC 3597 and costs no other.
func recordData(msg []byte, rec wire.Record) string {
	if rr, _, err := dns.UnpackRR(msg[:rec.End], rec.Start); err == nil && rec.End > rec.Data {
		if data, ok := strings.CutPrefix(rr.String(), rr.Header().String()); ok {
			return data
		}
	}
	return strings.TrimSpace(fmt.Sprintf(`\# %d %x`, rec.End-rec.Data, msg[rec.Data:rec.End]))
}

// String lays the reply out as a zone file, with all else in comments.
func (r queryResult) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	section := func(title string, records []record) {
		if title != "" && len(records) > 0 {
			fmt.Fprintf(table, "; %s\n", title)
		}
		for _, rec := range records {
			fmt.Fprintf(table, "%s\t%d\t%s\t%s\n", dns.Fqdn(rec.Name), rec.TTL, rec.Type, logging.Printable(rec.Data))
		}
	}
	section("", r.Answer)
	section("authority", r.Authority)
	section("additional", r.Additional)
	table.Flush()

	text.WriteString(chainText(r.Chain))
	for _, e := range r.ExtendedErrors {
		line := strings.TrimSuffix(fmt.Sprintf("; Extended Error %d (%s)", e.Code, e.Meaning), " ()")
		if e.Text != "" {
			line += ": " + logging.Printable(e.Text)
		}
		text.WriteString(line + "\n")
	}
	status := r.Rcode
	if r.code == wire.NoError && len(r.Answer) == 0 {
		status += ", no records,"
	}
	if r.Authenticated {
		status += " (DNSSEC validated)"
	} else if r.DNSSEC != "" {
		status += " (DNSSEC: " + r.DNSSEC + ")"
	}
	fmt.Fprintf(&text, "; %s %s: %s from %s in %.1f ms\n", r.Name, r.Type, status, r.Server, r.DurationMS)
	return text.String()
}

// chainText lays a chain of trust out in comments, from the anchor down.
func chainText(chain []dnssec.Step) string {
	if len(chain) == 0 {
		return ""
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "; chain of trust")
	for _, step := range chain {
		fmt.Fprintf(table, ";   %s\t%s\t%s\n", step.Status, logging.Printable(cmp.Or(step.Subject, "it breaks here")), logging.Printable(step.Detail))
	}
	table.Flush()
	return text.String()
}
