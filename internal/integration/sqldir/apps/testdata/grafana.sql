CREATE TABLE user (
  id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, uid TEXT UNIQUE, org_id INTEGER NOT NULL, version INTEGER NOT NULL,
  login TEXT NOT NULL UNIQUE, email TEXT NOT NULL UNIQUE, email_verified INTEGER, name TEXT, password TEXT, salt TEXT, rands TEXT,
  is_admin INTEGER NOT NULL, is_disabled INTEGER NOT NULL DEFAULT 0, is_service_account BOOLEAN DEFAULT 0,
  last_seen_at DATETIME, created DATETIME NOT NULL, updated DATETIME NOT NULL
);
CREATE TABLE org_user (id INTEGER PRIMARY KEY, org_id INTEGER NOT NULL, user_id INTEGER NOT NULL, role TEXT NOT NULL, created DATETIME NOT NULL, updated DATETIME NOT NULL);
CREATE TABLE user_auth (id INTEGER PRIMARY KEY, user_id INTEGER NOT NULL, auth_module TEXT NOT NULL, auth_id TEXT NOT NULL, created DATETIME NOT NULL);
INSERT INTO user (uid, org_id, version, login, email, email_verified, password, salt, is_admin, created, updated)
  VALUES ('u1', 1, 0, 'pat', 'Pat@example.test', 1, 'HASH', 'Qm3xT9aLp2', 0, datetime(), datetime());
INSERT INTO user_auth VALUES (1, 1, 'oauth_google', 'known', datetime());
