CREATE SCHEMA auth;
CREATE TABLE auth.users (
  id uuid PRIMARY KEY, instance_id uuid, aud varchar(255), role varchar(255), email varchar(255), phone text UNIQUE, encrypted_password varchar(255),
  email_confirmed_at timestamptz, phone_confirmed_at timestamptz, confirmed_at timestamptz GENERATED ALWAYS AS (LEAST(email_confirmed_at, phone_confirmed_at)) STORED,
  confirmation_token varchar(255), recovery_token varchar(255), email_change varchar(255), email_change_token_new varchar(255),
  email_change_token_current varchar(255) DEFAULT '', phone_change text DEFAULT '', phone_change_token varchar(255) DEFAULT '',
  raw_app_meta_data jsonb, raw_user_meta_data jsonb, is_sso_user bool NOT NULL DEFAULT false, is_anonymous bool NOT NULL DEFAULT false,
  banned_until timestamptz, created_at timestamptz, updated_at timestamptz, deleted_at timestamptz);
CREATE UNIQUE INDEX ON auth.users (email) WHERE NOT is_sso_user;
CREATE TABLE auth.identities (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(), user_id uuid NOT NULL REFERENCES auth.users ON DELETE CASCADE, provider text NOT NULL, provider_id text NOT NULL,
  identity_data jsonb NOT NULL, created_at timestamptz, updated_at timestamptz, UNIQUE (provider_id, provider));
CREATE TABLE auth.mfa_factors (user_id uuid NOT NULL, status text NOT NULL);
INSERT INTO auth.users (id, aud, role, email, encrypted_password, email_confirmed_at, banned_until)
VALUES (gen_random_uuid(), 'authenticated', 'authenticated', 'Pat@example.test', 'HASH', now(), now() - interval '1 minute');
INSERT INTO auth.identities (user_id, provider, provider_id, identity_data) SELECT id, 'google', 'known', '{}' FROM auth.users;
INSERT INTO auth.mfa_factors SELECT id, 'unverified' FROM auth.users;
