package main

import (
	"net/netip"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
)

// addConnections lets customers bring their own providers, in the sample set-up
// or with ADMIN_TOKEN. Any other gets neither their routes nor their tables.
func (a *app) addConnections(cfg *bridge.Config) error {
	if cfg.Disabled || len(a.fakes) == 0 && a.adminToken == "" {
		return nil
	}
	settings := connection.Config{Dialect: a.db.dialect}
	if a.customerFakes != nil {
		settings.DNS = a.customerFakes
	}
	if !a.public {
		settings.AllowNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	}
	connections, err := connection.New(a.db.DB, settings)
	if err != nil {
		return err
	}
	a.connections, cfg.Connections = connections, connections
	a.migrations = append(a.migrations, connections.Migrate)
	a.closers = append(a.closers, func() { _ = connections.Close() })
	return nil
}

// addSCIM lets them bring their directories too. It needs the bridge to be built.
func (a *app) addSCIM() (err error) {
	if a.connections == nil {
		return nil
	}
	if a.scim, err = scim.New(a.connections, scim.Config{}); err == nil {
		a.migrations = append(a.migrations, a.scim.Migrate)
	}
	return err
}
