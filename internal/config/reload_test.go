package config

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEverySettingSaysWhatItOutdates(t *testing.T) {
	for _, s := range settings {
		if s.outdates < Snapshot || s.outdates > Process {
			t.Errorf("--%s does not", s.name)
		}
	}
}

func TestTheHelpShowsEachSettingOnceUnderItsHeading(t *testing.T) {
	root, serve := new(cobra.Command), &cobra.Command{Use: "serve", Run: func(*cobra.Command, []string) {}}
	root.AddCommand(serve)
	Bind(serve)
	help := serve.UsageString()
	for _, g := range groups {
		_, section, _ := strings.Cut(help, "\n"+g.title+":\n")
		section, _, _ = strings.Cut(section, "\n\n")
		for _, s := range g.settings {
			flag := regexp.MustCompile(`(?m)^ +(-., )?--` + s.name + " ")
			if !flag.MatchString(section) || len(flag.FindAllString(help, -1)) != 1 || serve.Flag(s.name).Hidden {
				t.Errorf("--%s is not once under %q, or stays hidden:\n%s", s.name, g.title, help)
			}
		}
	}
}
