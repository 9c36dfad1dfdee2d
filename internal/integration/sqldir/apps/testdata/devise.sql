CREATE TABLE users (
  id bigserial PRIMARY KEY, email varchar NOT NULL DEFAULT '' UNIQUE, encrypted_password varchar NOT NULL DEFAULT '', provider varchar, uid varchar,
  reset_password_token varchar UNIQUE, confirmation_token varchar UNIQUE, unlock_token varchar UNIQUE, unconfirmed_email varchar,
  reset_password_sent_at timestamp, confirmation_sent_at timestamp, remember_created_at timestamp, confirmed_at timestamp, locked_at timestamp,
  failed_attempts int NOT NULL DEFAULT 0, otp_secret varchar, consumed_timestep int, otp_required_for_login bool,
  discarded_at timestamp, created_at timestamp NOT NULL, updated_at timestamp NOT NULL);
INSERT INTO users (email, encrypted_password, provider, uid, confirmed_at, otp_secret, locked_at, created_at, updated_at)
VALUES ('Pat@example.test', 'HASH', 'google_oauth2', 'known', now(), 'not yet in use', timezone('UTC', now()) - interval '61 minutes', now(), now());
