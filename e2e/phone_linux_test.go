package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// screenshotsVariable names a directory for pictures of the dashboard, in light and dark.
const screenshotsVariable = "E2E_SCREENSHOTS"

const maxTaps = 3

// A phone is a narrow tab with a touch screen. It counts its taps.
type phone struct {
	*tab
	taps int
}

func openPhone(t *testing.T, url string) *phone {
	t.Helper()
	p := &phone{tab: openTab(t, url)}
	p.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile, chromedp.EmulateTouch, chromedp.EmulateScale(2)))
	return p
}

// task goes to the overview, and fails if steps take too many taps from there.
func (p *phone) task(name string, steps func(*testing.T, *phone)) {
	passed := p.t.Run(name, func(t *testing.T) {
		p := &phone{tab: &tab{t, p.ctx}}
		p.run(`document.querySelector("dialog[open]")?.close()`)
		p.tap("#to-overview")
		p.awaitText("#check", "Just blocked")
		p.taps = 0
		if steps(t, p); p.taps > maxTaps {
			t.Errorf("it took %d taps, want %d at most", p.taps, maxTaps)
		}
	})
	if !passed {
		p.t.FailNow()
	}
}

// tap scrolls to an element, waits until it is still and nothing covers it, and presses its middle.
func (p *phone) tap(selector string) {
	p.t.Helper()
	p.run(`window.spot = undefined`)
	p.await(fmt.Sprintf(`(e => {
		if (!e?.checkVisibility()) return false;
		e.scrollIntoView({block: "nearest"});
		const box = e.getBoundingClientRect(), last = window.spot;
		window.spot = [box.x + box.width / 2, box.y + box.height / 2];
		return String(last) === String(spot) && e.contains(document.elementFromPoint(...spot));
	})(document.querySelector(%q))`, selector))
	spot, err := chromedp.Run(p.ctx, chromedp.Evaluate[[2]float64]("spot"))
	if err != nil {
		p.t.Fatal(err)
	}
	p.do(chromedp.MouseClickXY(spot[0], spot[1]))
	p.taps++
}

// write types into whatever has the focus.
func (p *phone) write(text string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(text))
}

// look checks that the page fits the screen and has made no markup of a name, and takes its pictures.
func (p *phone) look(name string) {
	p.t.Helper()
	p.await(`innerWidth === 360 && [document.documentElement, ...document.querySelectorAll("dialog[open]")].every(e => e.scrollWidth <= e.clientWidth)`)
	p.await(`!document.querySelector("b, main img, dialog img")`)
	dir := os.Getenv(screenshotsVariable)
	if dir == "" {
		return
	}
	for _, scheme := range []string{"dark", "light"} {
		p.do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
			if _, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, media); err != nil {
				return err
			}
			picture, err := chromedp.Run(ctx, chromedp.CaptureScreenshot())
			if err != nil {
				return err
			}
			return os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), picture, 0o600)
		}))
	}
}
