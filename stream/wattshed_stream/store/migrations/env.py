"""The script that Alembic runs to apply migrations, within the transaction that ``upgrade`` passes in."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
