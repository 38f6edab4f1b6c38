//go:build unix

package service

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestOnlyNewSettingsFollowTheNetwork(t *testing.T) {
	const earlier = "state-dir: /var/lib/dnsrelay\nadmin: 127.0.0.1:8053\n"
	for name, tt := range map[string]struct {
		file          string // the service's config
		installed     bool
		args          []string
		reuse, follow bool
	}{
		"first installation":           {follow: true},
		"turned off":                   {args: []string{"--follow-network=false"}},
		"file written by hand":         {file: earlier, reuse: true, follow: true},
		"upgrade":                      {file: earlier, installed: true, reuse: true},
		"upgrade with another setting": {file: earlier, installed: true, reuse: true, args: []string{"--cache-size=1MiB"}},
		"file kept by uninstall":       {file: configHeader + earlier, reuse: true},
		"file replaced":                {file: earlier, installed: true, args: []string{"--doh=dns.example"}, follow: true},
	} {
		t.Run(name, func(t *testing.T) {
			m := machine(t, "linux")
			if tt.file != "" {
				m.Write(linuxConfig, tt.file)
			}
			if tt.installed {
				m.Reply("systemctl show", "LoadState=loaded\nActiveState=active\n")
			}
			cmd := &cobra.Command{}
			request := Request{Binary: builtBinary, Export: config.Bind(cmd).Export, Bind: willing.Bind}
			must(t, cmd.ParseFlags(tt.args))
			if tt.reuse {
				request.ConfigFile = linuxConfig
				must(t, cmd.Flags().Set("config", m.Path(linuxConfig)))
			}
			_, err := Install(t.Context(), m.Env, request)
			must(t, err)

			serve := &cobra.Command{}
			settings := config.Bind(serve)
			must(t, serve.Flags().Set("config", m.Path(linuxConfig)))
			cfg, err := settings.Load()
			must(t, err)
			if cfg.FollowNetwork != tt.follow {
				t.Errorf("following is %v with:\n%s", cfg.FollowNetwork, m.Read(linuxConfig))
			}
		})
	}
}

func TestWatchedFileIsNeverCopied(t *testing.T) {
	for _, key := range []string{"network-resolv-conf", "leases"} {
		m := machine(t, "linux")
		must(t, install(t, m, builtBinary, "--"+key, "/run/later/file"))
		if got := m.Read(linuxConfig); !strings.Contains(got, " /run/later/file") {
			t.Errorf("with %s, the config is:\n%s", key, got)
		}
		m.Write("/home/me/file", "")
		wantError(t, install(t, m, builtBinary, "--"+key, "/home/me/file"), "cannot read /home/me/file")
	}
}
