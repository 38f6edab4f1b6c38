//go:build !linux && !darwin && !windows

package links

import (
	"context"
	"runtime"
)

func systemSource(_ context.Context, f filter, _ func()) source {
	return unixFiles{goos: runtime.GOOS, filter: f}
}
