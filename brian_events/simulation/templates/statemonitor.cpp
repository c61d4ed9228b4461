{# Traces are switched on at run time, so that asking for them does not compile again. #}
{# USES_VARIABLES { t, _clock_t, _indices, N } #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    if (!exchange::traced) return;
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    for (int _idx = 0; _idx < exchange::{{owner.source.name}}_size; _idx++)
    {
        {{vector_code|autoindent}}
        exchange::{{owner.source.name}}_samples.push_back(_to_record_v);
        exchange::{{owner.source.name}}_samples.push_back(_to_record_I_syn);
    }
{% endblock %}
