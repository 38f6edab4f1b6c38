package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache/redistest"
)

// A surface is all that a binary was seen to offer to other programs, an item to a line.
type surface map[string]bool

func (s surface) add(words ...string) { s[strings.Join(words, " ")] = true }

// aliases lead to each thing that can become of a name.
const aliases = `alias.example CNAME uncached.example
blocked.example CNAME ads.example
corp-alias.example CNAME a.corp.example
list-alias.example CNAME listed.example
nas-alias.example CNAME nas.example
`

func TestReleasedSurfaceIsStillOffered(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t) // doctor and "service status" must not see the machine's own service
		s := surface{}
		s.commands(t)
		s.settings(t)
		s.runningRelay(t)
		s.systemDNS(t)
		s.serviceStatus(t)
		lab := newLab(t)
		lab.connect("eth0", homeLAN)
		lab.ip("route add default via " + homeLAN.gateway)
		s.household(t, lab)
		s.portal(t)
		if os.Getenv(recordVariable) != "" {
			record(t, "surface.txt", []byte(strings.Join(slices.Sorted(maps.Keys(s)), "\n")+"\n"))
			return
		}
		eachGolden(t, "surface.txt", func(t *testing.T, list []byte) {
			for line := range strings.Lines(string(list)) {
				if item := strings.TrimSpace(line); !s[item] {
					t.Errorf("no longer offered: %s", item)
				}
			}
		})
	})
}

// stdoutOf returns what a command prints, whatever its exit status.
func stdoutOf(t *testing.T, args ...string) string {
	t.Helper()
	p := dnsrelay(t, args...)
	p.wait(t)
	return p.stdout.String()
}

// commands walks the commands as a shell's completion does, so the layout of
// the help is free to change. A shorthand is offered right after its flag.
func (s surface) commands(t *testing.T, path ...string) {
	complete := func(prefix string) (words []string) {
		for line := range strings.Lines(stdoutOf(t, slices.Concat([]string{"__completeNoDesc"}, path, []string{prefix})...)) {
			if !strings.HasPrefix(line, ":") {
				words = append(words, strings.TrimSpace(line))
			}
		}
		return words
	}
	command := strings.Join(append([]string{"dnsrelay"}, path...), " ")
	s.add("command", command)
	flags := complete("-")
	for i, flag := range flags {
		if strings.HasPrefix(flag, "--") {
			s.add("flag", command, flag)
		} else {
			s.add("flag", command, flags[i-1], flag)
		}
	}
	// These two complete their arguments, which are not commands.
	if len(path) < 2 && !slices.Contains(path, "help") && !slices.Contains(path, "pause") {
		for _, word := range complete("") {
			s.commands(t, append(slices.Clone(path), word)...)
		}
	}
}

// settings has "check" read every setting, from a file and then from variables.
// It refuses a key that it does not know, and names such a variable.
func (s surface) settings(t *testing.T) {
	pair := newPair(t, "relay.test").flags()
	config := []byte(strings.NewReplacer(
		"$CERT", pair[1], "$KEY", pair[3], "$DIR", t.TempDir(), "$TOKEN", tempFile(t, adminToken),
		"$HOSTS", tempFile(t, table), "$LIST", tempFile(t, "listed.example\n"),
		"$ANCHOR", dnstest.NewSignedRoot(t).Anchor, "$RESOLV", tempFile(t, networkOffer), "$LEASES", tempFile(t, tabletLease),
	).Replace(string(fileBytes(t, "testdata/every-setting.yaml"))))
	var settings map[string]yaml.Node
	if err := yaml.Unmarshal(config, &settings); err != nil {
		t.Fatal(err)
	}
	if dnsrelay(t, "check", "-c", tempFile(t, string(config))).wait(t) != 0 {
		t.Fatal("the file with every setting is refused")
	}
	dnsrelay(t, "check", "-c", tempFile(t, "unheard-of: 1")).wantFailure(t, 2, "unheard-of")

	variables := []string{"DNSRELAY_UNHEARD_OF=1", "DNSRELAY_CONFIG=" + tempFile(t, "timeout: 1s")}
	for key, node := range settings {
		s.add("key", key)
		if node.Kind == yaml.ScalarNode {
			variables = append(variables, "DNSRELAY_"+strings.ToUpper(strings.ReplaceAll(key, "-", "_"))+"="+node.Value)
		}
		s.entryKeys(key, &node)
	}
	p := launch(t, dnstest.Program(t, "env"), append(variables, binary(t), "check")...)
	status := p.wait(t)
	said := p.stdout.String() + p.stderr.String()
	if status != 0 || !strings.Contains(said, "DNSRELAY_UNHEARD_OF") {
		t.Fatal("want the variables accepted, and a warning of the unknown one")
	}
	for _, variable := range variables {
		if name, _, _ := strings.Cut(variable, "="); !strings.Contains(said, name+" ") {
			s.add("variable", name)
		}
	}
}

// entryKeys adds the keys of a section's entries, and of the sections within them.
func (s surface) entryKeys(path string, section *yaml.Node) {
	for _, entry := range section.Content {
		for pair := range slices.Chunk(entry.Content, 2) {
			key := path + "[]." + pair[0].Value
			s.add("key", key)
			s.entryKeys(key, pair[1])
		}
	}
}

// runningRelay sets a relay up so that every optional field and metric appears.
func (s surface) runningRelay(t *testing.T) {
	upstream := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
		if q.Name() != "cloaked.example." {
			dnstest.Echo(q)
			return
		}
		dnstest.Edit(dnstest.Answer("@ 300 CNAME ads.example.", "ads.example. 300 A 192.0.2.1"), func(m *dns.Msg) {
			m.Ns = append(m.Ns, dnstest.RR("example. 300 NS ns.example."))
			m.Extra = append(m.Extra, dnstest.RR("ns.example. 300 A 192.0.2.53"))
		})(q)
	})
	tcp, queryLog := "tcp://"+upstream.Addr().String(), filepath.Join(t.TempDir(), "queries")
	config := tempFile(t, fmt.Sprintf(`
listen: 127.0.0.1:53
admin: 127.0.0.1:8053
upstream: %[1]s
fallback: tcp://127.0.0.1:1
proxy: %s
redis: %s
query-log: %s
log-format: json
log-level: trace
hosts: %s
blocklist: %s
allowlist: %s
routes: [{domains: corp.example, upstream: "%[1]s"}, {lists: %[8]s, upstream: "%[1]s"}]
clients: [{name: laptop, match: 127.0.0.9}]
`, tcp, dnstest.StartProxy(t, "socks5", "").URL(), redistest.Start(t).URL(), queryLog, tempFile(t, "192.0.2.7 nas.example\n"+aliases),
		tempFile(t, "ads.example\nnas.example\nnot a rule!\n"), tempFile(t, "ok.ads.example\n"), tempFile(t, "listed.example\n")))
	r := listening(t, dnsrelay(t, "serve", "-c", config))
	r.waitLog(t, "shared cache is in use")

	run := func(line string, flags ...string) {
		args := strings.Fields(line)
		s.fields(t, args[0]+" --json", stdoutOf(t, slices.Concat(args, flags, []string{"--json"})...))
	}
	run("query cloaked.example", "--upstream", tcp)
	for _, name := range []string{"www.example", "ads.example", "cloaked.example", "nas.example"} {
		run("query " + name)
	}
	dnstest.Eventually(t, "the queries are counted", func() bool {
		return strings.Count(s.request(t, "GET /api/v1/queries?limit=10&search=example"), `"outcome"`) == 4
	})
	for _, name := range []string{"www.example", "ok.ads.example", "cloaked.example", "nas.example", "a.corp.example", "listed.example"} {
		run("explain "+name, "--client", "127.0.0.9")
		s.request(t, "GET /api/v1/explain?type=A&client=127.0.0.9&name="+name)
	}
	for _, name := range []string{"alias.example", "blocked.example", "corp-alias.example", "list-alias.example", "nas-alias.example"} {
		run("explain " + name)
		s.request(t, "GET /api/v1/explain?name="+name)
	}
	for _, line := range []string{"check", "doctor", "reload", "pause 1m", "status", "resume", "log", "flush"} {
		run(line, "-c", config)
	}
	run("check", "--blocklist", "http://127.0.0.1:1/missing", "--upstream", tcp)
	for _, route := range []string{
		"POST /api/v1/pause?duration=1m", "POST /api/v1/resume", "POST /api/v1/reload", "POST /api/v1/flush?name=example",
		"GET /api/v1/status", "GET /api/v1/activity?span=5m", "GET /api/v1/queries/live?limit=1&search=example",
		"GET /api/v1/explain", "GET /", "GET /healthz", "GET /readyz",
	} {
		s.request(t, route)
	}
	s.metrics(s.request(t, "GET /metrics"))
	r.stop(t)
	s.fields(t, "query-log", string(fileBytes(t, queryLog)))
	for _, message := range []string{"listening", "query", "packet sent", "packet received"} {
		s.fields(t, fmt.Sprintf("log(%s)", message), strings.Join(r.stderr.lines(fmt.Sprintf(`"msg":%q`, message)), "\n"))
	}
}

// serviceStatus asks about the service on a machine whose systemd knows nothing of it.
func (s surface) serviceStatus(t *testing.T) {
	dir := t.TempDir()
	if err := os.MkdirAll("/run/systemd/system", 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(dnstest.Program(t, "true"), filepath.Join(dir, "systemctl")); err != nil {
		t.Fatal(err)
	}
	p := launch(t, dnstest.Program(t, "env"), "PATH="+dir, binary(t), "service", "status", "--json")
	p.wait(t)
	s.fields(t, "service status --json", p.stdout.String())
}

// request adds a route with its status and its JSON fields, and returns the body.
// Of a stream it reads the first line.
func (s surface) request(t *testing.T, route string) string {
	t.Helper()
	method, target, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://127.0.0.1:8053"+target, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+adminToken) // a relay without a token ignores it
	response, err := (&http.Client{Timeout: dnstest.Timeout}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	s.add("route", regexp.MustCompile(`=[^&]*`).ReplaceAllString(route, ""), fmt.Sprint(response.StatusCode))

	var body json.RawMessage
	if strings.Contains(response.Header.Get("Content-Type"), "json") {
		err = json.NewDecoder(response.Body).Decode(&body)
		s.fields(t, request.URL.Path, string(body))
	} else {
		body, err = io.ReadAll(response.Body)
	}
	if err != nil {
		t.Fatalf("%s: %v", route, err)
	}
	return string(body)
}

// fields adds the path and type of each field in a sequence of JSON values.
func (s surface) fields(t *testing.T, source, text string) {
	t.Helper()
	var walk func(path string, value any)
	walk = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for name, field := range value {
				walk(path+"."+name, field)
			}
		case []any:
			s.add("json", source, path, "array")
			for _, element := range value {
				walk(path+"[]", element)
			}
		case float64:
			s.add("json", source, path, "number")
		case string, bool:
			s.add("json", source, path, fmt.Sprintf("%T", value))
		}
	}
	if text == "" {
		t.Fatalf("%s gave no JSON", source)
	}
	for values := json.NewDecoder(strings.NewReader(text)); values.More(); {
		var value any
		if err := values.Decode(&value); err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		walk("", value)
	}
}

// metrics adds the relay's own metrics, with their types and labels.
func (s surface) metrics(text string) {
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (dnsrelay_.*)`).FindAllStringSubmatch(text, -1) {
		s.add("metric", match[1])
	}
	for _, series := range regexp.MustCompile(`(?m)^(dnsrelay_\w+)\{(.*)\}`).FindAllStringSubmatch(text, -1) {
		for _, label := range regexp.MustCompile(`(\w+)="[^"]*"`).FindAllStringSubmatch(series[2], -1) {
			s.add("label", series[1], label[1])
		}
	}
}
