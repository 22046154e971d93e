"""What any market needs: clock, store, accounts, outbox, alarms and logs. It knows no market."""
