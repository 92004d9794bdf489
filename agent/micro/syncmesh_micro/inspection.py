"""All that a launcher wants to know of a node. A board by itself does not load this."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.exchange import BoardExchange
    from syncmesh_micro.schemas import BoardStatus


def status_of(exchange: "BoardExchange") -> "BoardStatus":
    task = exchange.task
    return {
        "state": task.state(),
        "joining": exchange.joining,
        "epoch": task.epoch,
        "root": task.leader(),
        "rounds": task.rounds,
        "messages": exchange.messages,
        "counters": exchange.counters,
        "standings": [partner.standing for partner in exchange.partners],
        "answer": task.answer(),
    }
