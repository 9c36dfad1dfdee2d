CREATE TABLE "User" (
  id text PRIMARY KEY, email text NOT NULL UNIQUE, "emailVerified" timestamp(3), name text, image text,
  "createdAt" timestamp(3) NOT NULL DEFAULT now(), "updatedAt" timestamp(3) NOT NULL);
CREATE TABLE "Account" (
  "userId" text NOT NULL REFERENCES "User" ON DELETE CASCADE, provider text, "providerAccountId" text, type text NOT NULL, refresh_token text,
  "createdAt" timestamp(3) NOT NULL DEFAULT now(), "updatedAt" timestamp(3) NOT NULL, PRIMARY KEY (provider, "providerAccountId"));
INSERT INTO "User" (id, email, "emailVerified", "updatedAt") VALUES ('c1', 'Pat@example.test', now(), now());
INSERT INTO "Account" VALUES ('c1', 'google', 'known', 'oidc', NULL, now(), now()), ('c1', 'google', 'second', 'oidc', NULL, now(), now());
