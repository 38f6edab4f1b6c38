package service

import (
	"context"
	"fmt"
	"html"
	"regexp"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	label     = "com.github.dnsrelay"
	jobTarget = "system/" + label
	plistPath = "/Library/LaunchDaemons/" + label + ".plist"
	notLoaded = "not loaded"

	// launchd has no readiness notification, so the relay counts as started once it has
	// been running at stablePolls polls in a row.
	stablePolls = 8
)

const plist = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
	<key>Label</key><string>%s</string>
	<key>ProgramArguments</key>
	<array>
		<string>%s</string>
		<string>serve</string>
		<string>--config</string>
		<string>%s</string>
	</array>
	<key>RunAtLoad</key><true/>
	<key>KeepAlive</key><true/>
	<key>ThrottleInterval</key><integer>2</integer>
	<key>StandardErrorPath</key><string>%s/stderr.log</string>
</dict>
</plist>
`

var jobState = regexp.MustCompile(`(?m)^\s*state = (.+)$`)

// launchd runs the relay as root, which macOS demands for port 53 of one address.
type launchd struct{ env system.Env }

func (l launchd) status(ctx context.Context) (State, error) {
	state := State{
		Manager: "launchd", Installed: l.env.Exists(plistPath), Detail: notLoaded,
		Logs: "sudo sh -c 'tail " + layoutOf(l.env).logDir + "/*.log'",
	}
	out, err := l.env.Run(ctx, "launchctl", "print", jobTarget)
	if exitCode(err) != 0 {
		state.stopped = true
		return state, nil
	}
	state.Detail = "loaded"
	if match := jobState.FindSubmatch(out); match != nil {
		state.Detail = string(match[1])
	}
	state.Running = state.Detail == "running"
	return state, err
}

func (l launchd) prepare(context.Context) (sandbox, error) { return l, nil }

func (l launchd) register(ctx context.Context, p *plan) error {
	text := fmt.Sprintf(plist, label, html.EscapeString(p.program), p.config(), p.logDir)
	if err := p.replace(plistPath, []byte(text), publicMode); err != nil {
		return err
	}
	return runAll(ctx, l.env, []string{"launchctl", "enable", jobTarget})
}

func (l launchd) unregister(context.Context) ([]string, error) { return nil, l.env.Remove(plistPath) }

// reloadConfig has nothing to do, as each start reads the job's file.
func (l launchd) reloadConfig(context.Context) error { return nil }

func (l launchd) start(ctx context.Context) error {
	state, err := l.status(ctx)
	if err == nil && state.stopped {
		err = runAll(ctx, l.env, []string{"launchctl", "bootstrap", "system", plistPath})
	}
	if err != nil {
		return err
	}
	streak := 0
	return await(ctx, l, func(state State) bool {
		if streak++; !state.Running {
			streak = 0
		}
		return streak == stablePolls
	})
}

// stop unloads the job, since launchd would restart one that only exits.
func (l launchd) stop(ctx context.Context) error {
	if state, err := l.status(ctx); err != nil || state.stopped {
		return err
	}
	const gone, inProgress = 3, 36 // ESRCH and EINPROGRESS
	if _, err := l.env.Run(ctx, "launchctl", "bootout", jobTarget); err != nil && exitCode(err) != gone && exitCode(err) != inProgress {
		return err
	}
	return await(ctx, l, func(state State) bool { return state.stopped })
}

// canRun accepts only the copy in the system's directory. The service runs as root, so it
// must not run a program that an ordinary user could replace.
func (l launchd) canRun(binary string) bool { return binary == layoutOf(l.env).binary }

// canRead is false in directories that macOS's privacy controls close even to root, and in
// temporary and removable ones.
func (l launchd) canRead(file string) bool {
	return !layoutOf(l.env).within(file, "/Users", "/Volumes", "/tmp", "/private/tmp", "/var/folders", "/private/var/folders")
}

func (l launchd) checkWritable(dir string) error {
	if !l.canRead(dir) {
		return fmt.Errorf("a daemon cannot rely on %s: choose a place outside home, temporary and removable directories", dir)
	}
	return nil
}

func (l launchd) grantRead(context.Context, string) error { return nil }

func (l launchd) grantWrite(context.Context, string) error { return nil }
