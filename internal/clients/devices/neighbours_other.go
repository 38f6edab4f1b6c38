//go:build !linux

package devices

import (
	"context"
	"sync"
)

func openNeighbours(context.Context, *sync.WaitGroup) (neighbours, error) { return noNeighbours{}, nil }
