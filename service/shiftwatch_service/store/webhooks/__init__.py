"""Webhooks in Redis: their registrations, and their queues of deliveries."""
