package relay

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestStatusComparesTheConfigFileWithTheTextInForce(t *testing.T) {
	const first = "listen: 127.0.0.1:0\nupstream: 127.0.0.1:5300\n"
	t.Setenv("GOGC", "100") // or the launch would pace the collector for the other tests
	path, cmd := tempFile(t, []byte(first)), new(cobra.Command)
	settings := config.Bind(cmd)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(cmd.Flags().Set("config", path))
	p, err := Launch(ProcessOptions{Settings: settings, Stderr: io.Discard, Loaded: func() {}})
	must(err)
	defer func() { must(p.Stop()); p.Close() }()

	for _, step := range []struct {
		text   string
		reload bool
		news   string
	}{
		{text: first},
		{text: first + "timeout: 1s", news: "since the relay started"},
		{text: first + "timeout: 1s", reload: true},
		{text: first + "timeout: 2s", news: "since the last reload,"},
		{text: first + "timeout: never", reload: true, news: "since the last reload that worked"},
		{text: first + "timeout: 1s"},
	} {
		must(os.WriteFile(path, []byte(step.text), 0o600))
		if step.reload {
			p.Reload()
		}
		if s := p.Status(); s.ConfigFile != path || s.ConfigChanged != (step.news != "") || !strings.Contains(s.ConfigNews(), step.news) {
			t.Errorf("%+v: %s changed: %t, %q", step, s.ConfigFile, s.ConfigChanged, s.ConfigNews())
		}
	}
	must(os.Remove(path))
	if s := p.Status(); !s.ConfigChanged || s.ConfigError == "" {
		t.Errorf("without the file, changed: %t, error %q", s.ConfigChanged, s.ConfigError)
	}
}
