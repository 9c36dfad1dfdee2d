CREATE TABLE `user` (
  id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, lower_name TEXT NOT NULL UNIQUE, full_name TEXT, email TEXT NOT NULL,
  passwd TEXT NOT NULL, passwd_hash_algo TEXT NOT NULL DEFAULT 'argon2', salt TEXT, avatar TEXT NOT NULL, avatar_email TEXT NOT NULL,
  type INTEGER, login_type INTEGER, login_name TEXT, is_active INTEGER, is_admin INTEGER, created_unix INTEGER, updated_unix INTEGER,
  login_source INTEGER NOT NULL DEFAULT 0, must_change_password INTEGER NOT NULL DEFAULT 0, is_restricted INTEGER NOT NULL DEFAULT 0,
  prohibit_login INTEGER NOT NULL DEFAULT 0);
CREATE TABLE email_address (
  id INTEGER PRIMARY KEY AUTOINCREMENT, uid INTEGER NOT NULL, email TEXT NOT NULL UNIQUE, lower_email TEXT NOT NULL UNIQUE,
  is_activated INTEGER, is_primary INTEGER NOT NULL DEFAULT 0);
CREATE TABLE external_login_user (user_id INTEGER NOT NULL, login_source_id INTEGER NOT NULL, external_id TEXT NOT NULL, provider TEXT, PRIMARY KEY (external_id, login_source_id));
CREATE TABLE two_factor (uid INTEGER);
CREATE TABLE webauthn_credential (user_id INTEGER);
INSERT INTO `user` (name, lower_name, email, passwd, passwd_hash_algo, salt, avatar, avatar_email, type, is_active)
VALUES ('New', 'new', 'Pat@example.test', 'HASH', 'pbkdf2$1000$50', '0a0b0c0d', '', '', 0, 1);
INSERT INTO email_address VALUES (1, 1, 'Pat@example.test', 'pat@example.test', 1, 1), (2, 1, 'Further@example.test', 'further@example.test', 1, 0);
INSERT INTO external_login_user VALUES (1, 3, 'known', 'gplus');
