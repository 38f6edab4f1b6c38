package service

import (
	"fmt"
	"io/fs"
	"os"
)

// placeRenewed is for a certificate or a key that the service cannot read. Another
// program renews those, and a copy would expire unnoticed.
func (p *plan) placeRenewed(key, path string) string {
	to := p.planCopy(path)
	what := fmt.Sprintf("uses a copy, which no renewal reaches: after each one, write the new file to %s", to)
	if info, err := os.Lstat(p.env.Path(path)); to == path && err == nil && info.Mode()&fs.ModeSymlink == 0 {
		what = "is given access to it: each renewal must do the same"
	}
	p.renewalNotes = append(p.renewalNotes, fmt.Sprintf(
		"warning: the service cannot read --%s %s, so it %s, or clients will be left with an expired certificate", key, path, what))
	return to
}
