-- The three roles of a meterd database. Run it as a superuser, in a database that is meterd's alone:
--
--     createdb heat && psql -v ON_ERROR_STOP=1 -f postgres-roles.sql heat
--
-- It sets no password, and can be run again.

BEGIN;

DO $$
DECLARE
    name TEXT;
BEGIN
    FOREACH name IN ARRAY ARRAY['meterd', 'meterd_billing', 'meterd_clerk'] LOOP
        IF to_regrole(name) IS NULL THEN
            EXECUTE format('CREATE ROLE %I LOGIN', name);
        END IF;
    END LOOP;
    EXECUTE format('REVOKE ALL ON DATABASE %I FROM PUBLIC', current_database());
    EXECUTE format('GRANT CONNECT ON DATABASE %I TO meterd, meterd_billing, meterd_clerk', current_database());
END
$$;

REVOKE ALL ON SCHEMA public FROM PUBLIC;

-- Concentrators make and migrate the tables, and so own them.
GRANT USAGE, CREATE ON SCHEMA public TO meterd;

-- Billing staff read what is there, and whatever a later release adds.
GRANT USAGE ON SCHEMA public TO meterd_billing;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO meterd_billing;
ALTER DEFAULT PRIVILEGES FOR ROLE meterd IN SCHEMA public GRANT SELECT ON TABLES TO meterd_billing;

-- Clerks read the same. They may also accept, substitute, close and assign, but change no reading and erase no decision.
GRANT USAGE ON SCHEMA public TO meterd_clerk;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO meterd_clerk;
ALTER DEFAULT PRIVILEGES FOR ROLE meterd IN SCHEMA public GRANT SELECT ON TABLES TO meterd_clerk;

-- If these tables do not exist yet, meterd gives the same rights when it makes them.
DO $$
BEGIN
    IF to_regclass('meterd_decision') IS NOT NULL THEN
        GRANT INSERT, UPDATE (undone_ms) ON meterd_decision, meterd_statement TO meterd_clerk;
        GRANT INSERT ON meterd_event TO meterd_clerk;
        GRANT INSERT, UPDATE, DELETE ON meterd_judgement, meterd_verdict, meterd_adjustment TO meterd_clerk;
    END IF;
END
$$;

COMMIT;
