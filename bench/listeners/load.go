//go:build linux

package main

import (
	"context"
	"encoding/base64"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	cachedNames = 10_000
	// onePass, as the length of a load, asks for each name once.
	onePass time.Duration = 0
)

var dohURL = "https://" + doh.addr() + "/dns-query"

func nameOf(i int) string { return fmt.Sprintf("www.site-%04d.example.", i) }

// queryFor returns the query for a name, with EDNS. All have the same length.
func queryFor(i int) []byte {
	m := new(dns.Msg).SetQuestion(nameOf(i), dns.TypeA).SetEdns0(1232, false)
	m.Id = 0
	packed, _ := m.Pack() // the name is valid
	return packed
}

// writeLines writes a file with a line for each name.
func (b *bench) writeLines(file string, line func(int) string) string {
	var text strings.Builder
	for i := range cachedNames {
		text.WriteString(line(i) + "\n")
	}
	return b.Write(file, text.String())
}

var (
	dnsperfReport = regexp.MustCompile(`(?s)Queries sent: +(\d+).*Response codes: +NOERROR (\d+).*Queries per second: +([\d.]+)`)
	h2loadReport  = regexp.MustCompile(`(?s)finished in \S+ ([\d.]+) req/s.* (\d+) done, (\d+) succeeded.*\((\d+)\) data`)
)

// dnsperf counts a query as failed unless it gets NOERROR within a second.
func (b *bench) dnsperf(ctx context.Context, sc scenario, length time.Duration) (result, error) {
	if length == onePass {
		sc.clients, sc.window = 8, 16 // quickly
	}
	args := fmt.Sprintf("-m %s -s %s -p %s -O doh-uri=%s -e -t 1 -c %d -q %d",
		sc.protocol.mode, host, sc.protocol.port, dohURL, sc.clients, sc.clients*sc.window)
	switch {
	case length == onePass:
		args += " -n 1"
	case sc.rate > 0:
		args += fmt.Sprintf(" -l %f -Q %d -v", length.Seconds(), sc.rate)
	default:
		args += fmt.Sprintf(" -l %f", length.Seconds())
	}
	queries := b.writeLines("queries", func(i int) string { return nameOf(i) + " A" })
	out, figures, err := runTool(ctx, dnsperfReport, "dnsperf", append(strings.Fields(args), "-d", queries))
	if err != nil {
		return result{}, err
	}
	sent, answers, perSecond := figures[0], figures[1], figures[2]
	res := result{answers: int(answers), failed: int(sent - answers), perSecond: perSecond}
	for line := range strings.Lines(out) {
		if strings.HasPrefix(line, "> NOERROR") {
			wait, err := time.ParseDuration(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]) + "s")
			if err != nil {
				return res, fmt.Errorf("dnsperf: %w", err)
			}
			res.waits = append(res.waits, wait)
		}
	}
	slices.Sort(res.waits)
	return res, nil
}

// h2load reads no DNS, but a reply without the address is shorter. So it counts a request
// as failed if its status is bad, and one more for each record that the bodies lack.
func (b *bench) h2load(ctx context.Context, sc scenario, length time.Duration) (result, error) {
	args := strings.Fields(fmt.Sprintf("-c %d -m %d -D %dms", sc.clients, sc.window, length.Milliseconds()))
	if length == onePass {
		args = []string{"-m", "16", "-n", strconv.Itoa(cachedNames)}
	}
	if sc.post {
		args = append(args, "-H", "content-type: "+dohType, "-d", b.Write("body", string(queryFor(0))), dohURL)
	} else {
		args = append(args, "-i", b.writeLines("urls", func(i int) string {
			return dohURL + "?dns=" + base64.RawURLEncoding.EncodeToString(queryFor(i))
		}))
	}
	_, figures, err := runTool(ctx, h2loadReport, "h2load", append(args, "-H", "accept: "+dohType))
	if err != nil {
		return result{}, err
	}
	perSecond, done, succeeded, bodyBytes := figures[0], int(figures[1]), int(figures[2]), int(figures[3])
	answers := succeeded - max(succeeded*(len(queryFor(0))+recordSize)-bodyBytes, 0)/recordSize
	return result{answers: answers, failed: done - answers, perSecond: perSecond}, nil
}

// runTool returns a program's output, and the numbers that the groups of pattern find there.
func runTool(ctx context.Context, pattern *regexp.Regexp, program string, args []string) (string, []float64, error) {
	output, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
	out := string(output)
	tail := out[max(len(out)-2000, 0):]
	if err != nil {
		return "", nil, fmt.Errorf("%s: %w\n%s", program, err, tail)
	}
	match := pattern.FindStringSubmatch(tail)
	if match == nil {
		return "", nil, fmt.Errorf("%s reports no answers:\n%s", program, tail)
	}
	figures := make([]float64, len(match)-1)
	for i, text := range match[1:] {
		if figures[i], err = strconv.ParseFloat(text, 64); err != nil {
			return "", nil, fmt.Errorf("%s: %w", program, err)
		}
	}
	return out, figures, nil
}
