// Package connection tests customers' connections through a bridge, on real
// databases, and their set-up page in Chromium against real providers.
package connection
