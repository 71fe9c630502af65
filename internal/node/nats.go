package node

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/grantlog/grantlog/events"
)

func (n *Node) openLog(ctx context.Context) error {
	opts := []nats.Option{
		nats.Name("grantlog"),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		// With no buffer, an append fails while the connection is down, and does not go out long afterwards.
		nats.ReconnectBufSize(-1),
		nats.PingInterval(2 * time.Second),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { n.cfg.Logger.Warn("NATS", "cause", err) }),
	}
	if n.cfg.NATS == "" {
		embedded, err := n.startNATS(ctx)
		if err != nil {
			return err
		}
		opts = append(opts, nats.InProcessServer(embedded))
	}
	nc, err := nats.Connect(n.cfg.NATS, opts...)
	if err != nil {
		return fmt.Errorf("cannot connect to NATS; check --nats: %w", err)
	}
	n.onStop(func() error { nc.Close(); return nil })
	n.log, err = events.Open(ctx, nc, 1)
	return err
}

// startNATS runs a server in the process, with no port, that syncs each write before it acknowledges it.
func (n *Node) startNATS(ctx context.Context) (*server.Server, error) {
	dir := filepath.Join(n.cfg.DataDir, "nats")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("creating the log's folder: %w", err)
	}
	embedded, err := server.NewServer(&server.Options{
		ServerName: "grantlog", DontListen: true, NoSigs: true,
		JetStream: true, StoreDir: dir, SyncAlways: true,
	})
	if err != nil {
		return nil, fmt.Errorf("configuring the embedded NATS server: %w", err)
	}
	fatal := make(chan error, 1)
	embedded.SetLoggerV2(natsLogger{n.cfg.Logger.With("part", "nats"), fatal}, false, false, false)
	embedded.Start()
	n.onStop(func() error {
		embedded.Shutdown()
		embedded.WaitForShutdown()
		return nil
	})
	for !embedded.ReadyForConnections(100 * time.Millisecond) {
		select {
		case err := <-fatal:
			return nil, fmt.Errorf("starting the embedded NATS server: %w", err)
		case <-ctx.Done():
			return nil, ctx.Err()
		default:
		}
	}
	return embedded, nil
}

// natsLogger passes the embedded server's warnings on, and keeps its chatter for the debug level.
type natsLogger struct {
	logger *slog.Logger
	fatal  chan<- error
}

func (l natsLogger) Noticef(format string, v ...any) { l.logger.Debug(fmt.Sprintf(format, v...)) }
func (l natsLogger) Warnf(format string, v ...any)   { l.logger.Warn(fmt.Sprintf(format, v...)) }
func (l natsLogger) Errorf(format string, v ...any)  { l.logger.Error(fmt.Sprintf(format, v...)) }
func (natsLogger) Debugf(string, ...any)             {}
func (natsLogger) Tracef(string, ...any)             {}

func (l natsLogger) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
	}
}
