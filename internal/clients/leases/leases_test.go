package leases

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) // 1893456000

const kea4Header = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id\n"

var samples = map[string]struct{ text, want string }{
	"empty":    {},
	"comments": {text: "# The format of this file is documented in dhcpd.leases(5).\n"},
	"dnsmasq": {`1893456001 02:00:5E:10:00:01 192.168.1.2 tablet 01:02:00:5e:10:00:01
1893455999 02:00:5e:10:00:02 192.168.1.3 expired *
0 02:00:5e:10:00:03 192.168.1.4 * *
not a lease at all
duid 00:01:00:01:2b:e0:4a:64:02:00:5e:10:00:09
1893456001 T1234 fd00::2 tablet 00:01:00:01:2b:e0:4a:64:02:00:5e:10:00:01
`, `192.168.1.2 02:00:5e:10:00:01/ "tablet"; 192.168.1.4 02:00:5e:10:00:03/ ""; fd00::2 /02:00:5e:10:00:01 "tablet"`},
	"ISC": {`authoring-byte-order little-endian;
lease 192.168.1.2 { ends never; hardware ethernet 02:00:5e:10:00:09; client-hostname "superseded"; }
lease 192.168.1.2 {
  ends 2 2030/01/01 00:00:01;
  binding state active;
  next binding state free;
  hardware ethernet 2:0:5e:10:0:1;
  uid "\001}\";#";
  client-hostname "Kim\342\200\231s \"pad\"; }";
  on expiry { set ddns-fwd-name = "no"; ends 1 2001/01/01 00:00:00; }
}
lease 192.168.1.3 { ends never; client-hostname "released"; }
lease 192.168.1.3 { binding state free; ends never; }
lease 192.168.1.4 { ends epoch 1893455999; # Mon Dec 31 23:59:59 2029
}
host fixed { hardware ethernet 02:00:5e:10:00:07; }
ia-na "\001\000\000\000\000\003\000\001\002\000^\020\000\001" {
  cltt 1 2029/12/31 00:00:00;
  iaaddr fd00::2 { binding state active; ends epoch 1893456001; set ddns-fwd-name = "pad.lan"; }
}
lease 192.168.1.5 { ends never; client-hostname "cut o`,
		`192.168.1.2 02:00:5e:10:00:01/ "Kim’s \"pad\"; }"; fd00::2 /02:00:5e:10:00:01 "pad.lan"`},
	"Kea 4": {kea4Header + `192.168.1.2,02:00:5e:10:00:09,,3600,1893459999,1,0,0,superseded,0,,0
192.168.1.2,02:00:5e:10:00:01,,3600,1893456001,1,0,0,a&#x2cb,0,,0
192.168.1.3,02:00:5e:10:00:02,,3600,1893456001,1,0,0,deleted,0,,0
192.168.1.3,02:00:5e:10:00:02,,0,1893456001,1,0,0,deleted,0,,0
192.168.1.4,,,3600,1893456001,1,0,0,declined,1,,0
192.168.1.5,02:00:5e:10:00:05,,3600,1893456001,1`, `192.168.1.2 02:00:5e:10:00:01/ "a,b"`},
	"Kea 6": {`address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,hostname,hwaddr,state,user_context
fd00::2,00:03:00:01:02:00:5e:10:00:02,4294967295,1,1,3000,0,1,128,0,0,nas.,02:00:5e:10:00:01,0,
fd00:1::,00:03:00:01:02:00:5e:10:00:02,4000,1893456001,1,3000,2,1,56,0,0,prefix.,,0,
`, `fd00::2 02:00:5e:10:00:01/02:00:5e:10:00:02 "nas."`},
}

func inForce(s Set) string {
	var all []string
	for addr, l := range s {
		if l.InForce(now) {
			all = append(all, fmt.Sprintf("%s %s/%s %q", addr, l.MAC, l.DUIDMAC, l.HostName))
		}
	}
	slices.Sort(all)
	return strings.Join(all, "; ")
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestFormats(t *testing.T) {
	for name, sample := range samples {
		for _, text := range []string{sample.text, strings.ReplaceAll(sample.text, "\n", "\r\n")} {
			if s := (Set{}); !s.read(text) || inForce(s) != sample.want {
				t.Errorf("%s:\n got %s\nwant %s", name, inForce(s), sample.want)
			}
		}
	}
}

func TestKeaLeasesSurviveItsCleanUp(t *testing.T) {
	path := filepath.Join(t.TempDir(), "kea.csv")
	write(t, path+".2", kea4Header+"10.0.0.2,,,60,1893456001,1,0,0,kept,0,,0\n10.0.0.3,,,60,1893456001,1,0,0,old,0,,0\n")
	write(t, path, kea4Header+"10.0.0.3,,,60,1893456001,1,0,0,new,0,,0\n")
	if s, err := readFile(path); err != nil || inForce(s) != `10.0.0.2 / "kept"; 10.0.0.3 / "new"` {
		t.Error(inForce(s), err)
	}
}

func TestAFileIsFollowedThroughTrouble(t *testing.T) {
	var logged bytes.Buffer
	f, log := File{Path: filepath.Join(t.TempDir(), "leases")}, slog.New(slog.NewTextHandler(&logged, nil))
	poll := func(times, leases, warnings int) {
		t.Helper()
		for range times {
			f.Poll(log)
		}
		if len(f.Leases()) != leases || strings.Count(logged.String(), "\n") != warnings {
			t.Fatalf("want %d leases and %d warnings, got %v and\n%s", leases, warnings, f.Leases(), &logged)
		}
	}
	poll(3, 0, 1)
	write(t, f.Path, "0 02:00:5e:10:00:01 10.0.0.2 a *\n")
	poll(1, 1, 1)
	write(t, f.Path, "127.0.0.1 localhost\n")
	poll(3, 1, 2)
	write(t, f.Path, "") // as in the middle of a rewrite
	poll(1, 1, 2)
	poll(1, 0, 2)
	if f.Poll(log) {
		t.Error("an unchanged file was read again")
	}
}

func FuzzRead(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s := Set{}
		s.read(text)
		for addr, l := range s {
			if !addr.IsValid() || addr.Zone() != "" || parseMAC(l.MAC) != l.MAC {
				t.Errorf("%v: %+v", addr, l)
			}
		}
	})
}
