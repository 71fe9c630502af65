// Package node wires one grantlog server together, and starts and stops its parts in order.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/grantlog/grantlog/api"
	"github.com/grantlog/grantlog/commands"
	"github.com/grantlog/grantlog/events"
	"github.com/grantlog/grantlog/internal/postgres"
	"github.com/grantlog/grantlog/projections"
)

// The files that a node writes in its data folder, for the command line to find it by.
const (
	KeyFile = "admin.key"
	URLFile = "server.url"
)

// drainTimeout is how long calls in flight get to finish.
const drainTimeout = 10 * time.Second

// Config describes a node.
type Config struct {
	DataDir string
	// Listen is HOST:PORT.
	Listen string
	// NATS and Postgres are URLs. If one is empty, the node runs its own in DataDir.
	NATS, Postgres string
	// AsyncDecisions answers before the decision is on disk.
	AsyncDecisions bool
	// Open asks no key of programs on this machine.
	Open   bool
	Logger *slog.Logger
}

// Node is a running server.
type Node struct {
	cfg                           Config
	url, operatorKey, postgresURL string
	failed                        chan error

	signer   note.Signer
	log      *events.Log
	live     *projections.Live
	views    *projections.Views
	commands *commands.Processor
	recorder *events.Recorder

	// stops are run last to first.
	stops []func() error
	close func() error
}

// Start returns once the node answers checks. ctx bounds only the start.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	n := &Node{cfg: cfg, failed: make(chan error, 1)}
	n.close = sync.OnceValue(func() (err error) {
		for _, stop := range slices.Backward(n.stops) {
			err = errors.Join(err, stop())
		}
		return err
	})
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	if err := n.claimDataDir(); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", n.cfg.Listen)
	if err != nil {
		return fmt.Errorf("cannot listen on %s; choose another address with --listen: %w", n.cfg.Listen, err)
	}
	n.onStop(func() error { _ = listener.Close(); return nil })
	if n.cfg.Open {
		if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
			return fmt.Errorf("--open asks for no key, so it cannot listen on %s; listen on 127.0.0.1, or leave it out", n.cfg.Listen)
		}
		n.cfg.Logger.Warn("the server is open: every user and program on this machine is its operator; use it for evaluation only")
	}
	for _, step := range []func(context.Context) error{n.openLog, n.startLive, n.startViews, n.initialize, n.loadSigner, n.watchKeyReset} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return n.serve(listener)
}

func (n *Node) onStop(stop func() error) { n.stops = append(n.stops, stop) }

func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
	default:
	}
}

// run runs a part in the background, until the node stops it.
func (n *Node) run(part func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() {
		err := part(ctx)
		if err != nil && ctx.Err() == nil {
			n.fail(err)
		}
		done <- err
	}()
	n.onStop(func() error {
		cancel()
		return <-done
	})
}

func (n *Node) startLive(ctx context.Context) error {
	n.live = projections.NewLive(n.log, n.cfg.Logger)
	n.run(func(ctx context.Context) error { n.live.Run(ctx); return nil })
	n.commands, n.recorder = commands.New(n.log, n.live, n.cfg.AsyncDecisions)
	n.onStop(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		return n.recorder.Close(ctx)
	})
	for {
		err := n.live.Confirm(ctx)
		if err == nil || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), err)
		}
		n.cfg.Logger.Info("reading the log", "status", err)
	}
}

func (n *Node) startViews(ctx context.Context) (err error) {
	if n.postgresURL = n.cfg.Postgres; n.postgresURL == "" {
		if err := n.startPostgres(ctx); err != nil {
			return err
		}
	}
	if n.views, err = projections.OpenViews(n.postgresURL, n.log, n.live, n.cfg.Logger); err != nil {
		return err
	}
	n.onStop(func() error { n.views.Close(); return nil })
	if err := n.views.Migrate(ctx); projections.Unreachable(err) && n.cfg.Postgres != "" {
		n.cfg.Logger.Warn("Postgres cannot be reached; checks and commands work, and lists will once it can", "cause", err)
	} else if err != nil {
		return err
	}
	n.run(n.views.Run)
	return nil
}

func (n *Node) startPostgres(ctx context.Context) error {
	server, err := postgres.Start(ctx, postgres.Config{Dir: filepath.Join(n.cfg.DataDir, "postgres"), Logger: n.cfg.Logger})
	if err != nil {
		return err
	}
	n.postgresURL = server.URL()
	n.onStop(server.Stop)
	n.run(func(ctx context.Context) error {
		select {
		case <-server.Done():
			n.cfg.Logger.Error("the private Postgres stopped; checks and commands go on, and lists need a restart of grantlog")
		case <-ctx.Done():
		}
		return nil
	})
	return nil
}

func (n *Node) serve(listener net.Listener) error {
	face := &api.Server{Log: n.log, Signer: n.signer, Live: n.live, Views: n.views, Commands: n.commands, Decisions: n.recorder, Logger: n.cfg.Logger, Open: n.cfg.Open}
	server := &http.Server{
		Handler:           face.Handler(),
		Protocols:         new(http.Protocols),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       5 * time.Minute,
		MaxHeaderBytes:    128 << 10,
		ErrorLog:          slog.NewLogLogger(n.cfg.Logger.Handler(), slog.LevelDebug),
	}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.fail(fmt.Errorf("serving: %w", err))
		}
	}()
	n.onStop(func() error {
		face.Drain()
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			return server.Close()
		}
		return nil
	})
	n.url = "http://" + reachable(listener.Addr().(*net.TCPAddr))
	return os.WriteFile(filepath.Join(n.cfg.DataDir, URLFile), []byte(n.url+"\n"), 0o600)
}

// reachable returns an address at which this machine reaches a listener.
func reachable(addr *net.TCPAddr) string {
	if addr.IP.IsUnspecified() {
		addr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: addr.Port}
	}
	return addr.String()
}

// URL returns the API's address.
func (n *Node) URL() string { return n.url }

// OperatorKey returns the secret in the data folder's key file, or "" if there is none.
func (n *Node) OperatorKey() string { return n.operatorKey }

// PostgresURL returns the address of the views.
func (n *Node) PostgresURL() string { return n.postgresURL }

// Failed receives an error if a part that the node cannot do without stops.
func (n *Node) Failed() <-chan error { return n.failed }

// Close lets calls in flight finish, writes the last decisions, and stops everything.
func (n *Node) Close() error { return n.close() }
