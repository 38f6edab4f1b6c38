package rediscache

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	dialTimeout = 5 * time.Second // with the look-up and TLS
	ioTimeout   = time.Second
)

// silenceLibrary keeps go-redis from writing a line to stderr for each failure.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// connect returns a client that is closed when ctx ends.
func (c *Cache) connect(ctx context.Context) (redis.UniversalClient, error) {
	silenceLibrary()
	a := c.addr
	opts := &redis.UniversalOptions{
		Addrs: a.servers, MasterName: a.master, DB: a.database, Dialer: newDialer(a, c.network(), c.bypass).dial,
		Username: a.login.user, Password: a.login.password,
		SentinelUsername: a.sentinelLogin.user, SentinelPassword: a.sentinelLogin.password,

		DialTimeout: dialTimeout, ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, ContextTimeoutEnabled: true,
		// One retry replaces a connection that the server closed while it was idle.
		DialerRetries: 1, MaxRetries: 1, MinRetryBackoff: -1, MaxRetryBackoff: -1,
		// Two idle connections: one for the goroutine that reads, one for the one that
		// writes.
		PoolSize: 4, MinIdleConns: 2, ConnMaxIdleTime: -1, PipelinePoolSize: -1,
		// RESP2 without CLIENT SETINFO is the shortest handshake, and every server and
		// proxy supports it.
		Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if a.socket != "" {
		opts.Addrs = []string{a.socket}
	}
	open := func() redis.UniversalClient {
		client := redis.NewUniversalClient(opts)
		context.AfterFunc(ctx, func() { _ = client.Close() }) // which also ends the calls that wait
		return client
	}
	client := open()
	if len(a.servers) != 1 || a.master != "" {
		return client, nil
	}

	// A single address may still be a node of a cluster. A standalone server answers
	// CLUSTER INFO with an error.
	err := client.ClusterInfo(ctx).Err()
	if _, standalone := errors.AsType[redis.Error](err); standalone {
		return client, nil
	}
	if err != nil {
		return nil, err
	}
	_ = client.Close()
	opts.IsClusterMode = true
	return open(), nil
}

// eachMaster calls do for every server that takes writes, all at once.
func eachMaster(ctx context.Context, client redis.UniversalClient, do func(context.Context, *redis.Client) error) error {
	if cluster, ok := client.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, do)
	}
	return do(ctx, client.(*redis.Client))
}
