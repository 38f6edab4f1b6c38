package config

import (
	"fmt"
	"slices"
	"testing"
)

func TestSalvage(t *testing.T) {
	for name, test := range map[string]struct {
		input
		want string // listeners, upstreams and timeout
	}{
		"never the default upstream": {input{flags: "-l :1 -u ftp://127.0.0.1"}, "[:1] [] 4s"},
		"the keys beside a broken one": {
			input{file: "listen: ':1'\ndoh: [\nupstream: [ftp://a, 10.0.0.1]\ntimeout: 1s\n"}, "[:1] [udp://10.0.0.1] 1s",
		},
		"a flag beats the file":         {input{file: "doh: a.example\nx: y", flags: "-l :1 -u 10.0.0.2"}, "[:1] [udp://10.0.0.2] 4s"},
		"beside a broken variable":      {input{env: map[string]string{"TIMEOUT": "5"}, flags: "-l :1 -u 10.0.0.2"}, "[:1] [udp://10.0.0.2] 4s"},
		"not past a broken proxy":       {input{file: "proxy: [\n", flags: "-l :1 -u tls://10.0.0.2"}, "[:1] [] 4s"},
		"not past a misspelled setting": {input{env: map[string]string{"PROXI": "http://a"}, flags: "-l :1 -u tls://10.0.0.2"}, "[:1] [] 4s"},
	} {
		t.Run(name, func(t *testing.T) {
			c := test.loader(t).Salvage()
			if got := fmt.Sprint(c.Listen, c.Upstreams, c.Timeout); got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
		})
	}
}

func TestWhatWasGiven(t *testing.T) {
	l := input{env: map[string]string{"CACHE_SIZE": "0", "OTHER": "x"}, flags: "-u b --prefetch -u a"}.loader(t)
	if got := l.Flags(); !slices.Equal(got, []Flag{{"upstream", "b"}, {"prefetch", "true"}, {"upstream", "a"}}) {
		t.Errorf("flags: %v", got)
	}
	if got := SetByVariables(); !slices.Equal(got, []string{"cache-size"}) {
		t.Errorf("variables: %v", got)
	}
}
